/** DKIM2, by draft-ietf-dkim-dkim2-spec-09. While that is a draft, a failure is only reported and tagged. */
import type { Clock } from '../../../../base/clock.js';
import { parseChain } from '../../../../protocols/dkim2/chain.js';
import {
  INSTANCE,
  isSigned,
  MAX_HEADER,
  SIGNATURE,
  signedFields,
} from '../../../../protocols/dkim2/header.js';
import { Malformed } from '../../../../protocols/dkim2/tags.js';
import type { Resolver } from '../../../../protocols/dns/resolver.js';
import type { HeaderField } from '../../stage.js';
import { Lookups } from '../lookups.js';
import type { Ending, OptionalCheck, OptionalReader, OptionalReport } from '../optional.js';
import type { Envelope } from './custody.js';
import { type Checked, permerror, type Problem } from './problem.js';
import { Verification } from './verification.js';

const method = 'dkim2';

function report(problem: Checked, originator?: string): OptionalReport {
  const results = [{ method, result: 'pass', ...problem, properties: { 'header.d': originator } }];
  if (!problem) return { results };
  const { result, reason: detail } = problem;
  return {
    results,
    findings: [{ reason: `${method}-${result}`, action: result === 'fail' ? 'tag' : 'log', detail }],
  };
}

class Dkim2Reader implements OptionalReader {
  private readonly fields: [name: string, value: string][] = [];
  private bytes = 0;
  private tooLarge = false;
  private hasOwnField = false;
  private started: Verification | Problem | undefined;

  constructor(
    private readonly envelope: Envelope,
    private readonly resolver: Resolver,
    private readonly clock: Clock,
  ) {}

  header(field: HeaderField): void {
    const name = field.name.trim().toLowerCase();
    const isOwn = name === INSTANCE || name === SIGNATURE;
    this.hasOwnField ||= isOwn;
    if (this.tooLarge || !(isOwn || isSigned(name))) return;
    const { raw } = field;
    this.bytes += raw.length;
    this.tooLarge = this.bytes > MAX_HEADER.bytes || this.fields.length === MAX_HEADER.fields;
    if (!this.tooLarge) this.fields.push([name, raw.toString('latin1', raw.indexOf(':') + 1)]);
  }

  body(chunk: Buffer): void {
    if (!this.hasOwnField) return;
    this.started ??= this.start();
    if (this.started instanceof Verification) this.started.body(chunk);
  }

  async end({ time }: Ending): Promise<OptionalReport> {
    if (!this.hasOwnField) return { results: [{ method, result: 'none' }] };
    const started = this.started ?? this.start();
    if (!(started instanceof Verification)) return report(started);
    const lookups = new Lookups(this.resolver);
    const problem = await lookups.within(time, started.end(this.envelope, lookups, this.clock.now()));
    return report(problem, started.chain.signatures[0]?.domain);
  }

  private start(): Verification | Problem {
    const fields = this.fields.splice(0);
    if (this.tooLarge) return permerror('header too large');
    try {
      return new Verification(parseChain(fields), signedFields(fields));
    } catch (error) {
      if (error instanceof Malformed) return permerror(error.message);
      throw error;
    }
  }
}

export function dkim2Check(clock: Clock): OptionalCheck {
  return { method, read: ({ message }, resolver) => new Dkim2Reader(message, resolver, clock) };
}
