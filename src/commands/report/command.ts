import { parseDuration } from '../../base/duration.js';
import { loadPlaces } from '../../config/load.js';
import { ask, NotRunning } from '../../daemon/control/socket.js';
import { ConfigError, quote } from '../../base/errors.js';
import { journalPath } from '../../daemon/journal/entry.js';
import { readJournal } from '../../daemon/journal/reader.js';
import { output, type OutputOptions } from './output.js';
import { Tally } from './tally.js';

const FLUSH_TIMEOUT = 5000;

export interface ReportOptions extends OutputOptions {
  readonly config: string;
  readonly since: string;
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
  const warnings = tally.timeline.steps().length === 0 ? [empty] : [];
  await output(tally, { kind: 'journal', name: journalPath(places.state_dir), warnings }, options);
}
