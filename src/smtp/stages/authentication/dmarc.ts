/** DMARC (RFC 9989). mailauth walks the tree and aligns; this adds what it leaves to its caller. */
import { parseName } from '../../../base/net/name.js';
import type { Authors } from './authors.js';
import type { Library } from './library.js';
import type { Resolve } from './lookups.js';

const POLICIES = ['reject', 'quarantine', 'none'] as const;

export interface DmarcOutcome {
  readonly result: string;
  readonly reason?: string;
  readonly domain?: string;
  /** After `sp`, `np` and `t` have been applied. */
  readonly policy?: (typeof POLICIES)[number];
  /** The author's Organizational Domain. */
  readonly organization?: string;
  /** As BIMI asks: neither the author's record nor the organization's lets any failing mail through. */
  readonly enforced?: boolean;
  /** With `pass`: it rests only on signatures that leave part of the body unsigned. */
  readonly partial?: boolean;
  /** With `permerror`: only a display name kept the message from passing. */
  readonly sloppy?: boolean;
  /** With `permerror`: a limit of ours may have kept a domain's policy from being read. */
  readonly incomplete?: boolean;
}

export interface Identifier {
  readonly result: string;
  readonly domain?: string;
  readonly partial?: boolean;
}

export interface Evidence {
  readonly authors: Authors;
  readonly spf: Identifier;
  readonly dkim: readonly Identifier[];
}

/** mailauth's result holds these too. `orgRecord` is false if there is none, and null if DNS failed. */
type Records = Partial<Record<'record' | 'orgRecord', Readonly<Record<string, unknown>> | false | null>>;

function enforces(record: Records['record']): boolean {
  if (!record) return record === false;
  const { p, sp, t, pct = 100 } = record;
  return sp !== 'none' && t !== 'y' && (p === 'reject' || (p === 'quarantine' && Number(pct) === 100));
}

function domainsWith(identifiers: readonly Identifier[], wanted: string): string[] {
  return identifiers.flatMap(({ result, domain }) => (result === wanted && domain ? [domain] : []));
}

async function checkDomain(
  library: Library,
  resolver: Resolve,
  { spf, dkim }: Evidence,
  author: string,
): Promise<DmarcOutcome> {
  const evaluate = async (wanted: string, signatures = dkim): Promise<DmarcOutcome> => {
    const { response } = await library.evaluateDmarc({
      headerFrom: author,
      spfDomains: domainsWith([spf], wanted),
      dkimDomains: domainsWith(signatures, wanted).map((domain) => ({ domain })),
      resolver,
    });
    if (!response) return { result: 'permerror' };
    const policy = POLICIES.find((word) => word === response.status.policy?.dmarc);
    const { record, orgRecord } = response as Records;
    return {
      result: response.status.result,
      domain: parseName(author),
      policy,
      organization: parseName(response.domain),
      enforced: policy !== undefined && policy !== 'none' && [record, orgRecord].every(enforces),
    };
  };
  const outcome = await evaluate('pass');
  const whole = dkim.filter(({ partial }) => !partial);
  if (outcome.result === 'pass' && whole.length < dkim.length)
    return { ...outcome, partial: (await evaluate('pass', whole)).result !== 'pass' };
  // mailauth is told only of passes, so it says `fail` where DNS kept an aligned identifier from passing.
  const open = outcome.result === 'fail' && (await evaluate('temperror')).result !== 'fail';
  return open ? { result: 'temperror', domain: outcome.domain } : outcome;
}

export async function checkDmarc(
  library: Library,
  resolver: Resolve,
  evidence: Evidence,
): Promise<DmarcOutcome> {
  const { domains, doubt: reason, sloppy, incomplete } = evidence.authors;
  const outcomes = await Promise.all(
    domains.map((domain) => checkDomain(library, resolver, evidence, domain)),
  );
  const [first] = outcomes;
  if (first && !reason) return first;

  // A reader may be shown any of the authors. So none can pass, and a second one must not hide a failure.
  for (const policy of ['reject', 'quarantine']) {
    const failure = outcomes.find((outcome) => outcome.result === 'fail' && outcome.policy === policy);
    if (failure) return { ...failure, reason };
  }
  if (sloppy && first && first.result !== 'pass') return first;
  return { result: 'permerror', reason, sloppy, incomplete };
}
