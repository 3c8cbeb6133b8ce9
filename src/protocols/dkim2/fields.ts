/** Message-Instance and DKIM2-Signature, by sections 9 and 10 of draft-ietf-dkim-dkim2-spec-09. */
import { parseName } from '../../base/net/name.js';
import { INSTANCE, SIGNATURE } from './header.js';
import { parseRecipe, type Recipe } from './recipe.js';
import { Malformed, parseBase64, parseTags, withoutSpace } from './tags.js';

const INSTANCE_TAGS = ['m', 'h', 'r'];
const SIGNATURE_TAGS = ['i', 'm', 't', 'd', 's', 'mf', 'rt', 'nd', 'n', 'f'];
const MAX_NONCE = 64;

/** One group must pass, with all of its members. */
export type Groups<T> = readonly (readonly T[])[];

/** Both parts are empty for the null sender. The local part is without its quoting. */
export interface Path {
  readonly local: string;
  readonly domain: string;
}

interface Field {
  /** Its `m=` or `i=`. */
  readonly number: number;
  /** As later signatures cover it. */
  readonly canonical: string;
  /** It has something that a later draft may have given a meaning. */
  readonly extended: boolean;
}

export interface HashSet {
  readonly algorithm: string;
  readonly header: Buffer;
  readonly body: Buffer;
}

export interface Instance extends Field {
  readonly hashes: Groups<HashSet>;
  readonly recipe?: Recipe;
}

export interface SignatureValue {
  readonly selector: string;
  readonly algorithm: string;
  readonly value: Buffer;
}

export interface Signature extends Field {
  readonly instance: number;
  /** Seconds since 1970. */
  readonly time: number;
  readonly domain: string;
  /** It has this or `envelope`. */
  readonly nextDomain?: string;
  readonly envelope?: { readonly sender: Path; readonly recipients: readonly Path[] };
  readonly values: Groups<SignatureValue>;
  readonly flags: readonly string[];
  /** As it covers itself: without its values. */
  readonly blanked: string;
}

type Tags = ReadonlyMap<string, string>;

function malformed(problem = 'syntax error'): never {
  throw new Malformed(problem);
}

const required = (tags: Tags, name: string): string => tags.get(name) ?? malformed(`tag ${name} missing`);
const parseNumber = (text: string): number => (/^\d+$/.test(text) ? Number(text) : malformed());
const parseDomain = (text: string): string => parseName(text) ?? malformed();
const parseWord = (text: string): string => (/^[\w-]+$/.test(text) ? text : malformed());

/** Sets of three parts, of which no two may have the same first. */
function parseGroups<T>(text: string, read: (a: string, b: string, c: string) => T): Groups<T> {
  const seen = new Set<string>();
  return text.split('|').map((group) =>
    group.split(',').map((set) => {
      const [a, b, c, more] = set.split(':');
      if (!a || !b || !c || more !== undefined) return malformed();
      if (seen.has(a.toLowerCase())) malformed('repeats an algorithm or selector');
      seen.add(a.toLowerCase());
      return read(a, b, c);
    }),
  );
}

/** An address without angle brackets, in a form in which two spellings of it are equal. */
export function pathOf(address: string): Path {
  const bare = address.replace(/^@[^:"]*:/, '');
  const at = bare.lastIndexOf('@');
  const [local, domain] = at < 0 ? [bare, ''] : [bare.slice(0, at), bare.slice(at + 1)];
  return { local: local.replace(/\\(.)|"/gs, '$1'), domain: parseName(domain) ?? domain.toLowerCase() };
}

function parsePath(text: string): Path {
  const [, address = malformed('has an address without angle brackets')] =
    /^<(.*)>$/.exec(parseBase64(text).toString()) ?? [];
  const path = pathOf(address);
  return (path.local && path.domain) || /^(postmaster)?$/i.test(address) ? path : malformed();
}

/** `value` is what follows the colon. Throws Malformed. */
export function parseInstance(value: string): Instance {
  const tags = parseTags(value);
  const recipe = tags.has('r') ? parseRecipe(parseBase64(required(tags, 'r'))) : undefined;
  return {
    number: parseNumber(required(tags, 'm')),
    hashes: parseGroups(required(tags, 'h'), (algorithm, header, body) => ({
      algorithm: parseWord(algorithm),
      header: parseBase64(header),
      body: parseBase64(body),
    })),
    recipe,
    canonical: `${INSTANCE}:${withoutSpace(value)}\r\n`,
    extended: recipe?.extended === true || [...tags.keys()].some((name) => !INSTANCE_TAGS.includes(name)),
  };
}

function parseRoute(tags: Tags): Pick<Signature, 'nextDomain' | 'envelope'> {
  if (tags.has('nd')) {
    if (tags.has('mf') || tags.has('rt')) malformed('tag nd was unexpected');
    return { nextDomain: parseDomain(required(tags, 'nd')) };
  }
  const sender = parsePath(required(tags, 'mf'));
  const recipients = required(tags, 'rt').split(',').map(parsePath);
  if ((sender.local && !sender.domain) || recipients.some(({ local }) => !local)) malformed();
  return { envelope: { sender, recipients } };
}

/** `value` is what follows the colon. Throws Malformed. */
export function parseSignature(value: string): Signature {
  const tags = parseTags(value);
  if ((tags.get('n') ?? '').length > MAX_NONCE) malformed('has too long a nonce');
  const values = parseGroups(required(tags, 's'), (selector, algorithm, signature) => ({
    selector: parseName(`${selector}._domainkey`) ? selector : malformed(),
    algorithm: parseWord(algorithm),
    value: parseBase64(signature),
  }));
  const blank = values
    .map((group) => group.map((set) => `${set.selector}:${set.algorithm}:`).join())
    .join('|');
  const specs = withoutSpace(value).split(';');
  return {
    number: parseNumber(required(tags, 'i')),
    instance: parseNumber(required(tags, 'm')),
    time: parseNumber(required(tags, 't')),
    domain: parseDomain(required(tags, 'd')),
    ...parseRoute(tags),
    values,
    flags: tags.get('f')?.split(',').map(parseWord) ?? [],
    canonical: `${SIGNATURE}:${specs.join(';')}\r\n`,
    blanked: `${SIGNATURE}:${specs.map((spec) => (spec.startsWith('s=') ? `s=${blank}` : spec)).join(';')}\r\n`,
    extended: [...tags.keys()].some((name) => !SIGNATURE_TAGS.includes(name)),
  };
}
