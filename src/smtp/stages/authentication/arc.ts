/**
 * Validates an ARC chain (RFC 8617) as the body streams past. Anyone can make a valid chain, and only its newest
 * set signs the message as it is now. So a chain spares a message from DMARC only if a listed sealer made that set.
 */
import { createRequire } from 'node:module';
import type { Writable } from 'node:stream';
import { finished } from 'node:stream/promises';
import type { Clock } from '../../../base/clock.js';
import { parseName } from '../../../base/net/name.js';
import type { Resolver } from '../../../protocols/dns/resolver.js';
import type { Eventually, HeaderField } from '../stage.js';
import { BodyBound } from './body-bound.js';
import { HeaderBlock, MAX_SIGNATURE_BYTES } from './header-block.js';
import { Lookups, type Resolve } from './lookups.js';
import type { Ending, OptionalCheck, OptionalReader, OptionalReport } from './optional.js';

interface ArcSet {
  readonly 'arc-seal': { parsed: { d?: { value: unknown } } };
  readonly 'arc-authentication-results': { original: Buffer | string };
  readonly messageSignature?: { status: { underSized?: number } };
}

interface Verifier extends Writable {
  readonly arc: { chain: ArcSet[] | false; error?: Error };
  prepareSignature(signature: { type: string; skip?: string }): void;
}

interface Options {
  readonly resolver: Resolve;
  readonly strict: true;
  readonly curTime?: Date;
}

interface Library {
  readonly DkimVerifier: new (options: Options) => Verifier;
  arc(data: Verifier['arc'], options: Options): Promise<{ status: { result: string; comment?: string } }>;
}

const ARC_FIELDS = ['arc-seal', 'arc-message-signature', 'arc-authentication-results'];

const sealerOf = (set: ArcSet): string => parseName(String(set['arc-seal'].parsed.d?.value)) ?? '';

/** Why a valid chain does not speak for the message, if it does not. */
function distrust(chain: readonly ArcSet[], sealers: readonly string[]): string | undefined {
  const entry = chain[chain.findLastIndex((set) => !sealers.includes(sealerOf(set))) + 1];
  if (!entry) return 'the newest sealer is not listed';
  if (chain.at(-1)?.messageSignature?.status.underSized) return 'part of the body is not signed';
  // A list seals forgeries too, and says what it found.
  const found = entry['arc-authentication-results'].original.toString();
  return /;\s*dmarc\s*=\s*fail\b/i.test(found) ? 'DMARC had failed at the sealer' : undefined;
}

class ArcReader implements OptionalReader {
  private readonly block = new HeaderBlock();
  private readonly bound = new BodyBound();
  private readonly lookups: Lookups;
  private sealed = false;
  private fromFields = 0;
  /** Some seal names a listed sealer, truly or not. */
  mightSpare = false;
  private limit: string | undefined;
  private dnsFailed = false;
  private verifier: Verifier | undefined;

  constructor(
    private readonly library: Library,
    private readonly sealers: readonly string[],
    resolver: Resolver,
    private readonly now: number,
  ) {
    this.lookups = new Lookups(resolver);
  }

  header(field: HeaderField): void {
    this.block.add(field);
    const name = field.name.trim().toLowerCase();
    if (name === 'from') this.fromFields++;
    if (!ARC_FIELDS.includes(name)) return;
    this.sealed = true;
    if (field.raw.length > MAX_SIGNATURE_BYTES) this.limit = 'an ARC field is too large';
    if (name !== 'arc-seal') return;
    const [, sealer = ''] = /(?:^|;)d=([^;]*)/.exec(field.value.replace(/\s+/g, '')) ?? [];
    this.mightSpare ||= this.sealers.includes(parseName(sealer) ?? '');
  }

  body(chunk: Buffer): Eventually<void> {
    const verifier = this.start();
    if (!verifier) return;
    const bytes = this.bound.pass(chunk);
    if (bytes) return new Promise((resolve) => verifier.write(bytes, () => resolve()));
    this.limit = 'body line too long';
    this.abort();
  }

  async end({ dmarc, time }: Ending): Promise<OptionalReport> {
    if (!this.sealed) return { results: [{ method: 'arc', result: 'none' }] };
    const verifier = this.start();
    if (!verifier) return this.open('policy', this.limit);
    const { result, comment } = await this.lookups.within(time, this.validate(verifier));
    if (result !== 'pass' && this.dnsFailed) return this.open('temperror', 'a key could not be looked up');
    if (result !== 'pass')
      return { results: [{ method: 'arc', result, reason: comment?.replaceAll('=', ' ') }] };

    const chain = verifier.arc.chain || [];
    const sealer = chain.map(sealerOf).at(-1);
    // A From that was added above the sealed one breaks no signature.
    const reason = distrust(chain, this.sealers) ?? (this.fromFields > 1 ? 'several From fields' : undefined);
    const spared = !reason && (await dmarc).result === 'fail';
    return {
      results: [{ method: 'arc', result, reason, properties: { 'header.d': sealer } }],
      findings: spared ? [{ reason: 'arc-spared', action: 'log', detail: sealer }] : [],
      spares: reason ? undefined : 'yes',
    };
  }

  abort(): void {
    this.verifier?.destroy();
  }

  private readonly resolve: Resolve = async (name, type) => {
    if ((await this.lookups.start(name, 'TXT')).kind === 'failed') this.dnsFailed = true;
    return this.lookups.resolve(name, type);
  };

  private start(): Verifier | undefined {
    if (!this.sealed || this.limit) return undefined;
    if (this.verifier) return this.verifier;
    const header = this.block.whole();
    if (!header) return void (this.limit = 'header too large');
    const options = { resolver: this.resolve, strict: true, curTime: new Date(this.now) } as const;
    const verifier = new this.library.DkimVerifier(options);
    // DKIM signatures must stay, since a sealer may sign them. They are verified elsewhere, within a limit.
    const prepare = verifier.prepareSignature.bind(verifier);
    verifier.prepareSignature = (signature) =>
      signature.type === 'ARC' ? prepare(signature) : void (signature.skip = 'not ARC');
    // `finished` reports the error.
    verifier.on('error', () => undefined).write(header);
    return (this.verifier = verifier);
  }

  private async validate(verifier: Verifier): Promise<{ result: string; comment?: string }> {
    await finished(verifier.end(this.bound.rest));
    return (await this.library.arc(verifier.arc, { resolver: this.resolve, strict: true })).status;
  }

  /** A chain that we could not judge may be a good one. */
  private open(result: string, reason: string | undefined): OptionalReport {
    return { results: [{ method: 'arc', result, reason }], spares: this.mightSpare ? 'perhaps' : undefined };
  }
}

export function arcCheck(sealers: readonly string[], clock: Clock): OptionalCheck {
  const require = createRequire(import.meta.url);
  const library = {
    ...require('mailauth/lib/arc'),
    ...require('mailauth/lib/dkim/dkim-verifier'),
  } as Library;
  return { method: 'arc', read: (_, resolver) => new ArcReader(library, sealers, resolver, clock.now()) };
}
