import { parseDuration } from '../../base/duration.js';
import { loadPlaces } from '../../config/load.js';
import { ask, NotRunning } from '../../daemon/control/socket.js';
import { ConfigError, quote } from '../../base/errors.js';
import { journalPath } from '../../daemon/journal/entry.js';
import { readJournal } from '../../daemon/journal/reader.js';
import { lookUpSenders, type LookupCounts, neverReachedSmtp } from './lookups.js';
import { readSite, type Site } from './site.js';
import { output, type OutputOptions } from './output.js';
import { Tally } from './tally.js';

const FLUSH_TIMEOUT = 5000;

export interface ReportOptions extends OutputOptions {
  readonly config: string;
  readonly since: string;
  readonly lookups?: boolean;
}

async function lookUpSilent(tally: Tally, { rules, dns }: Site, wanted: boolean): Promise<LookupCounts> {
  const silent = [...tally.senders.values()].filter(
    (sender) => neverReachedSmtp(sender) && !rules.listingOf?.(sender.client),
  );
  if (!wanted || !dns) return { wanted: silent.length, answered: 0, failed: 0, skipped: silent.length };
  if (silent.length > 0 && process.stderr.isTTY)
    console.error('Looking up the senders that never reached SMTP. --no-lookups skips this.');
  return lookUpSenders(silent, dns.resolver, dns.sources);
}

export async function report(options: ReportOptions): Promise<void> {
  const period = parseDuration(options.since);
  if (!period)
    throw new ConfigError(`--since: ${quote(options.since)} is not a period. Write it like 7d or 12h.`);
  const places = loadPlaces(options.config);
  await ask(places, { command: 'flush' }, FLUSH_TIMEOUT).catch((error: unknown) => {
    if (!(error instanceof NotRunning)) throw error;
  });
  const selection = { since: Date.now() - period };
  const tally = new Tally();
  for await (const entry of readJournal(places.state_dir, 'gate', selection)) tally.gate(entry);
  for await (const entry of readJournal(places.state_dir, 'smtp', selection)) tally.smtp(entry);
  const empty =
    'The journal has nothing from this period. Check that the sidecar has run with this configuration, and ' +
    'that journal.megabytes is not 0.';
  const site = readSite(options.config, places);
  const lookups = await lookUpSilent(tally, site, options.lookups !== false).finally(() =>
    site.dns?.resolver.close(),
  );
  const warnings = [...(tally.timeline.steps().length === 0 ? [empty] : []), ...site.warnings];
  const name = journalPath(places.state_dir);
  await output(tally, { kind: 'journal', name, warnings, rules: site.rules, lookups }, options);
}
