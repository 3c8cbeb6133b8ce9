/** Runs the checks side by side. One that fails or hangs keeps what it has found, and skips the rest. */
import { once, setMaxListeners } from 'node:events';
import { formatDuration } from '../../base/duration.js';
import type { Config } from '../../config/schema.js';
import { messageOf } from '../../base/errors.js';
import { checkAcceptance } from './acceptance.js';
import { checkCapabilities } from './capabilities.js';
import { checkCertificates } from './certificates.js';
import { checkClock, clockMatters } from './clock.js';
import { type Finding, type Note, type Skip, skip } from './finding.js';
import { checkFirewall } from './firewall/check.js';
import { loadForDoctor } from './load.js';
import { checkMtaSts } from './mta-sts.js';
import { checkOutsidePool } from './outside-pool.js';
import { checkAddresses, checkFamilies, checkListening } from './pool.js';
import { checkHostRecords, checkMxRecords } from './published.js';
import { checkReverseDns } from './reverse-dns.js';
import { checkFiles } from './service/check.js';
import { openSite, type Site } from './site.js';
import { checkSourceAddress } from './source-address.js';
import { checkWiring } from './wiring/check.js';

const DEADLINE = 12_000;

export interface Check {
  readonly name: string;
  readonly run: (site: Site) => AsyncIterable<Note> | Iterable<Note>;
  /** By default, always. */
  readonly applies?: (config: Config) => boolean;
}

const gates = ({ gate }: Config): boolean => gate.backend !== 'none';
/** False where only the stages run, and the pool is a formality. */
const hasPool = (config: Config): boolean => gates(config) || Boolean(config.dns ?? config.publish);

const hasMta = (config: Config): boolean => gates(config) || Boolean(config.milter ?? config.policy);

const CHECKS: readonly Check[] = [
  // It takes another user's rights for a moment, so it ends before any other check begins.
  {
    name: 'files',
    run: ({ file, config }) => checkFiles({ file, config, reread: () => loadForDoctor(file) }),
  },
  { name: 'addresses', run: checkAddresses, applies: gates },
  { name: 'families', run: checkFamilies },
  { name: 'listening', run: checkListening, applies: gates },
  { name: 'mx-records', run: checkMxRecords, applies: hasPool },
  { name: 'host-records', run: checkHostRecords, applies: hasPool },
  { name: 'outside-pool', run: checkOutsidePool, applies: hasPool },
  { name: 'reverse-dns', run: checkReverseDns, applies: ({ evidence }) => evidence !== undefined },
  { name: 'mta-sts', run: checkMtaSts, applies: hasPool },
  { name: 'certificates', run: checkCertificates, applies: gates },
  { name: 'firewall', run: checkFirewall, applies: gates },
  { name: 'wiring', run: checkWiring, applies: hasMta },
  { name: 'dialogue', run: checkAcceptance, applies: hasMta },
  { name: 'source-address', run: checkSourceAddress, applies: gates },
  { name: 'capabilities', run: checkCapabilities },
  { name: 'clock', run: checkClock, applies: clockMatters },
];

export interface Examination {
  /** False if a finding is an error. */
  readonly ok: boolean;
  readonly findings: readonly (Finding & { readonly check: string })[];
  readonly skipped: readonly {
    readonly check: string;
    readonly reason: string;
    readonly severity: Skip['severity'];
  }[];
  /** How many findings and skipped checks are warnings. */
  readonly warnings: number;
  /** The checks that were made in full, and found nothing. */
  readonly passed: readonly string[];
}

export async function examine(
  file: string,
  config: Config,
  { checks = CHECKS, deadline = DEADLINE } = {},
): Promise<Examination> {
  const stop = new AbortController();
  setMaxListeners(0, stop.signal);
  const timer = setTimeout(() => stop.abort(), deadline);
  const late = once(stop.signal, 'abort').then(() => [
    skip(`it did not end within ${formatDuration(deadline)}`),
  ]);
  const site = openSite(file, config, stop.signal);
  const results = await Promise.all(
    checks
      .filter(({ applies }) => applies?.(config) ?? true)
      .map(async ({ name, run }) => {
        const notes = new Map<string, Note>();
        const collect = async (): Promise<Note[]> => {
          for await (const note of run(site)) notes.set(JSON.stringify(note), note);
          return [];
        };
        const last = await Promise.race([
          late,
          collect().catch((error: unknown) => [skip(messageOf(error))]),
        ]);
        return { check: name, notes: [...notes.values(), ...last] };
      }),
  );
  clearTimeout(timer);
  stop.abort();
  const all = results.flatMap(({ check, notes }) => notes.map((note) => ({ check, ...note })));
  const findings = all.filter((note) => 'code' in note);
  return {
    ok: findings.every(({ severity }) => severity !== 'error'),
    findings,
    skipped: all.flatMap((note) =>
      'skipped' in note ? { check: note.check, reason: note.skipped, severity: note.severity } : [],
    ),
    warnings: all.filter(({ severity }) => severity === 'warning').length,
    passed: results.flatMap(({ check, notes }) => (notes.length === 0 ? check : [])),
  };
}
