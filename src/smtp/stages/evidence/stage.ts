/**
 * Decides, from what DNS says of a sender and how it arrived, whether the greylist spares it or holds it.
 *
 *                 It fell back, is known, or is not gated             It was rescued, or overflowed
 *     listed      Accepted                                            Accepted
 *     named       Accepted                                            Accepted after an SPF pass, else greylisted
 *     doubtful    Accepted after an SPF pass, unless a DNS list       Greylisted
 *                 names it. Else greylisted, until it has passed once.
 *     unknown     As without this stage                               As without this stage
 */
import type { Address } from '../../../base/net/address.js';
import type { Config } from '../../../config/schema.js';
import type { EvidenceSettings } from '../../../config/sections/evidence.js';
import { loadSpf } from '../authentication/library.js';
import { type SpfOutcome, spfOf } from '../authentication/spf.js';
import { countsAsFallback, storeFault } from '../greylist.js';
import { lookupShares } from '../lookup-shares.js';
import { PassedAddresses } from '../passed-addresses.js';
import { andThen } from '../../../base/eventually.js';
import { within } from '../../../base/guarded.js';
import { oncePerMessage } from '../per-message.js';
import type { Services } from '../services.js';
import type { Check, Eventually, Finding, Findings, SessionView, Stage } from '../stage.js';
import { domainOf } from './domain.js';
import type { Doubt, Standing } from './standing.js';

/** Of the deadline, so that the stage can still say what the name showed. */
const UNTIL_SPF_ENDS = 0.9;
const ARRIVED: readonly string[] = ['fallback', 'known', 'unseen'];

const DOUBTS: Readonly<Record<Doubt, string>> = {
  'no-name': 'Your address has no confirmed host name',
  'dynamic-name': 'Your host name looks dynamic',
  'dns-listed': 'Your address is on a DNS list',
  'denylisted-name': 'Your host name is on our denylist',
};

const examineOnce = oncePerMessage<Check>();
const vouched = (evidence: string): Finding => ({ kind: 'evidence', evidence, vouched: true });
const shown = (evidence: string, domain?: string): Finding => ({ kind: 'evidence', evidence, domain });
const unknown = (error: string): Findings => [shown('unknown'), { kind: 'fault', of: 'dns', error }];

export function evidenceStage(config: Config, settings: EvidenceSettings, services: Services): Stage {
  const { evidence } = services;
  const passed = new PassedAddresses(config, services);
  const library = loadSpf();
  const resolver = lookupShares(services.resolver, services.clock, config.domains[0] ?? '');

  const timeLeft = (started: number): number =>
    Math.max(1, started + settings.deadline * UNTIL_SPF_ENDS - performance.now());

  /** A lookup that fails is no pass. The sender chooses the domain, and could choose one that never answers. */
  const checkSpf = (session: SessionView, started: number): Eventually<SpfOutcome | undefined> =>
    within(timeLeft(started), () => spfOf(library, resolver, session));

  async function doubted(
    session: SessionView,
    client: Address,
    why: Doubt,
    started: number,
  ): Promise<Findings> {
    if (await passed.has(client)) return vouched('greylist');
    if (why === 'no-name' || why === 'dynamic-name') {
      // The name may come from our cache, and the resolver have died since. No sender can bring that about.
      const alive = why === 'no-name' || within(timeLeft(started), () => resolver.isAlive());
      const spf = await checkSpf(session, started);
      if (spf?.selective) return vouched('spf');
      if ((!spf || spf.result === 'temperror') && !(await alive))
        return unknown('the resolver does not answer');
    }
    return [shown('doubtful'), { kind: 'objection', reason: why, text: DOUBTS[why] }];
  }

  function weigh(session: SessionView, client: Address, standing: Standing, started: number): Check {
    const arrived = ARRIVED.includes(session.verdict.reason);
    switch (standing.kind) {
      case 'listed':
        return vouched('listed');
      case 'named':
        if (arrived) return vouched('named');
        return andThen(checkSpf(session, started), (spf) =>
          spf?.selective ? vouched('named,spf') : shown('named', domainOf(standing.name)),
        );
      case 'doubtful':
        return arrived || countsAsFallback(services.savedSenders, session, client)
          ? doubted(session, client, standing.why, started).catch(storeFault)
          : shown('doubtful');
      case 'unknown':
        return unknown(standing.cause);
    }
  }

  function examine(session: SessionView): Check {
    const {
      peer: { client, name },
      verdict,
    } = session;
    if (!client || verdict.reason === 'denylist') return undefined;
    if (verdict.reason === 'allowlist') {
      // An address on the allowlist needs no lookup. A name on it has had one, ours or the MTA's.
      return evidence.standings.isListed(client, name) ? vouched('listed') : undefined;
    }
    const started = performance.now();
    return andThen(evidence.standing(client, name), (standing): Eventually<Findings> =>
      weigh(session, client, standing, started),
    );
  }

  const result = (session: SessionView): Check => examineOnce(session.message, () => examine(session));

  return {
    name: 'evidence',
    // A fault of the gate must cost nobody a wait, so `temperror` is left out.
    rules: { ...settings, action: 'greylist', verdicts: ['pass', 'neutral', 'fail', 'unseen'] },
    // The pipeline reports a rejection when it asks, but after `prepare` it may never ask.
    prepare: (session) => void Promise.resolve(result(session)).catch(() => {}),
    recipient: result,
  };
}
