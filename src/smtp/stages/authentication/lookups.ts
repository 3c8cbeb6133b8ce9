/** The lookups of one check, in the form that mailauth wants. Each is made once, and all can be cut short. */
import type { Lookup, RecordType, Resolver } from '../../../protocols/dns/resolver.js';

export type Resolve = (name: string, type: string) => Promise<string[][] | string[]>;

const TYPES: readonly RecordType[] = ['A', 'AAAA', 'MX', 'TXT', 'PTR', 'CNAME'];
const CODES = { 'no-name': 'ENOTFOUND', 'no-data': 'ENODATA', failed: 'ESERVFAIL' };
const OUT_OF_TIME: Lookup = { kind: 'failed', cause: 'timed out' };

const keyOf = (name: string, type: string): string => `${type} ${name.toLowerCase()}`;

function asNodeDoes(answer: Lookup, type: string): string[][] | string[] {
  if (answer.kind !== 'found') {
    const message = answer.kind === 'failed' ? answer.cause : answer.kind;
    throw Object.assign(new Error(message), { code: CODES[answer.kind] });
  }
  // mailauth's type leaves out the objects that it expects for MX.
  const records = [...answer.records] as string[];
  return type === 'TXT' ? records.map((record) => [record]) : records;
}

export class Lookups {
  /** Bounded by the limits that SPF, DMARC and our count of signatures put on queries. */
  private readonly answers = new Map<string, Promise<Lookup>>();
  private readonly waiting: ((answer: Lookup) => void)[] = [];
  private ended = false;

  constructor(private readonly resolver: Resolver) {}

  readonly resolve: Resolve = async (name, written) => {
    const type = TYPES.find((known) => known === written);
    return asNodeDoes(type ? await this.start(name, type) : { kind: 'no-data' }, written);
  };

  /** Sends nothing: what has not been looked up does not exist. */
  readonly recall: Resolve = async (name, type) =>
    asNodeDoes((await this.answers.get(keyOf(name, type))) ?? { kind: 'no-name' }, type);

  start(name: string, type: RecordType): Promise<Lookup> {
    const key = keyOf(name, type);
    const answer =
      this.answers.get(key) ??
      new Promise<Lookup>((resolve) => {
        if (this.ended) return resolve(OUT_OF_TIME);
        this.waiting.push(resolve);
        // A backslash that a macro took from the sender is a character, and no escape.
        void this.resolver.lookup(name.toLowerCase().replaceAll('\\', '\\092'), type).then(resolve);
      });
    this.answers.set(key, answer);
    return answer;
  }

  /** After `time`, open and new lookups fail, so that `work` ends with what it has. */
  async within<T>(time: number, work: Promise<T>): Promise<T> {
    const timer = setTimeout(() => {
      this.ended = true;
      for (const resolve of this.waiting) resolve(OUT_OF_TIME);
    }, time).unref();
    try {
      return await work;
    } finally {
      clearTimeout(timer);
    }
  }
}
