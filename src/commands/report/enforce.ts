/** What `enforce` does to a sender, given how it arrived and what DNS says of it. */
import type { Listing } from '../../gate/program.js';
import type { Fate } from './assess.js';
import type { Sender } from './sender.js';

/** What is absent is unknown, and the journal is taken at its word. */
export interface Rules {
  readonly gated?: boolean;
  readonly evidence?: boolean;
  readonly greylist?: boolean;
  readonly listingOf?: (client: string) => Listing | undefined;
}

export const TREATMENTS = ['accepted', 'greylisted', 'turned-away', 'refused-by-stage'] as const;
export type Treatment = (typeof TREATMENTS)[number];

/** The word of its latest session, or else what the report's own lookup found. */
export function evidenceOf({ evidence, standing, verdicts }: Sender): string | undefined {
  return evidence ?? standing?.kind ?? (verdicts.listed ? 'listed' : verdicts.named ? 'named' : undefined);
}

/** `fate` is undefined if the gate never held it up. */
export function treatmentOf(sender: Sender, fate: Fate | undefined, rules: Rules): Treatment {
  const listing = rules.listingOf?.(sender.client);
  if (listing === 'deny' || (!listing && sender.verdicts.denylist)) return 'turned-away';
  const evidence = rules.evidence === false ? undefined : evidenceOf(sender);
  const spared = listing !== undefined || evidence === 'listed' || evidence === 'named,spf';
  if (fate && !spared && evidence !== 'named') return 'turned-away';
  if (sender.refusedByStage) return 'refused-by-stage';
  if (listing !== undefined || rules.greylist === false) return 'accepted';
  // In observe a named sender that breaks the order is let in as `fail`, which the greylist does not cover.
  const waits = sender.greylisted ?? (evidence === 'doubtful' || (fate !== undefined && !spared));
  return waits ? 'greylisted' : 'accepted';
}
