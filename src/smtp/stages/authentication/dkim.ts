/** Verifies the DKIM signatures (RFC 6376) of one message as its body streams past. */
import { PassThrough } from 'node:stream';
import type { DKIMResult } from 'mailauth';
import { parseName } from '../../../base/net/name.js';
import type { Resolver } from '../../../protocols/dns/resolver.js';
import type { Eventually } from '../stage.js';
import { BodyBound } from './body-bound.js';
import type { Signed } from './header-block.js';
import type { Library } from './library.js';
import { Lookups } from './lookups.js';

export interface DkimOutcome {
  readonly result: string;
  readonly reason?: string;
  readonly domain?: string;
  readonly selector?: string;
  readonly signature?: string;
  /** Its `l=` leaves part of the body unsigned. */
  readonly partial?: boolean;
  /** It stands for signatures that a limit of ours kept from being tried. */
  readonly untried?: boolean;
}

const untried = (reason: string): DkimOutcome => ({ result: 'policy', reason, untried: true });

/**
 * Which rule of RFC 6376 a signature or its key breaks. mailauth's strict mode is not used, because it also
 * refuses the form that came before the RFC, with no `v=` and with `q=dns`. Its lenient mode lists the breaches.
 */
function breachOf({
  status: { warnings = [] },
  algo = '',
  publicKey,
  modulusLength,
  selector,
}: DKIMResult): string | undefined {
  const excused = warnings.includes('missing-v') ? ['missing-v', 'query-method'] : [];
  // The grammar has no underscore in a selector, but DNS does, and honest mail must not fail DMARC for one.
  if (String(selector).includes('_')) excused.push('tag-syntax');
  // These two it does not list. Only an RSA key has a modulus.
  if (publicKey && /^rsa-/i.test(algo) !== (modulusLength !== undefined)) return 'key-type';
  if (!/^\w+-\w+$/.test(algo)) return 'tag-syntax';
  return warnings.find((warning) => warning !== 'rsa-sha1' && !excused.includes(warning));
}

function outcomeOf(found: DKIMResult): DkimOutcome {
  const { status, signingDomain = '', selector, signature } = found;
  const breach = breachOf(found);
  // RFC 8601 2.7.1 makes this `fail`, which mailauth says only in its strict mode.
  const altered = found.bodyHash !== undefined && found.bodyHash !== found.bodyHashExpecting;
  const remark = status.comment ?? (status.underSized ? 'part of the body is not signed' : undefined);
  return {
    result: breach ? 'neutral' : altered ? 'fail' : status.result,
    reason: breach ? `breaks RFC 6376: ${breach}` : remark,
    domain: parseName(signingDomain),
    selector: selector?.toString(),
    signature: signature?.toString(),
    ...(status.underSized ? { partial: true } : {}),
  };
}

function keyName(signature: string): string | undefined {
  const tags = signature.replace(/\s+/g, '').replace(':', ';');
  const [selector, domain] = [/;s=([^;]+)/i, /;d=([^;]+)/i].map((tag) => tag.exec(tags)?.[1]);
  return selector && domain && parseName(`${selector}._domainkey.${domain}`);
}

export class DkimRun {
  private readonly lookups: Lookups;
  private readonly bound = new BodyBound();
  /** Absent once there is nothing to hash. */
  private stream: PassThrough | undefined;
  private outcomes: Promise<DkimOutcome[]>;
  private resume: (() => void) | undefined;

  constructor(
    library: Library,
    resolver: Resolver,
    private readonly header: Signed,
    now: number,
  ) {
    this.lookups = new Lookups(resolver);
    this.outcomes = Promise.resolve([]);
    if (header.signatures.length === 0) return;
    // mailauth asks for one key after another, at the end. One dead server would leave the rest no time.
    for (const name of header.signatures.map(keyName)) if (name) void this.lookups.start(name, 'TXT');
    this.stream = new PassThrough().on('drain', () => this.resume?.());
    this.stream.write(header.bytes);
    this.outcomes = library
      .dkimVerify(this.stream, {
        resolver: this.lookups.resolve,
        rejectRsaSha1: true,
        curTime: new Date(now),
      })
      .then(({ results }) => results.filter(({ status }) => status.result !== 'none').map(outcomeOf))
      .then((found) => (found.length > 0 ? found : [{ result: 'neutral', reason: 'no usable signature' }]))
      .catch(() => {
        this.abort();
        return [untried('verification could not be completed')];
      });
  }

  body(chunk: Buffer): Eventually<void> {
    if (!this.stream) return;
    const bytes = this.bound.pass(chunk);
    if (!bytes) {
      this.outcomes = Promise.resolve([untried('body line too long')]);
      return this.abort();
    }
    if (!this.stream.write(bytes)) return new Promise((resolve) => (this.resume = resolve));
  }

  /** A key that has not come within `time` gives `temperror`. An unsigned message has no outcomes. */
  async end(time: number): Promise<DkimOutcome[]> {
    this.stream?.end(this.bound.rest);
    const outcomes = await this.lookups.within(time, this.outcomes);
    return this.header.limit ? [...outcomes, untried(this.header.limit)] : outcomes;
  }

  abort(): void {
    this.stream?.destroy();
    this.stream = undefined;
    this.resume?.();
  }
}
