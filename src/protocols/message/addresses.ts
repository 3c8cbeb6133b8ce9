/**
 * Reads an address field (From, To, Cc and the like) by RFC 5322 3.4 and 4.4, with RFC 6532's UTF-8.
 * It never throws, and takes time linear in the field's length. Encoded words are left as they are.
 */
import { type Form, type Token, tokenize, Unreadable } from './tokens.js';

export type { Form };

export interface Mailbox {
  readonly kind: 'mailbox';
  /** The display name as written, less its comments. It may be empty. */
  readonly name: string;
  /** The name has an `@` outside quotes, so some readers take it for the address. */
  readonly addressInName: boolean;
  /** As written, less comments and white space. */
  readonly local: string;
  /** Likewise. It may be a literal, and need not be a host name. */
  readonly domain: string;
}

export interface Group {
  readonly kind: 'group';
  readonly name: string;
  readonly members: readonly Mailbox[];
}

export type Address = Mailbox | Group;

/** An empty list is read, since Bcc may be one. `form` is the loosest that any part needed. */
export type AddressList =
  | { readonly kind: 'read'; readonly addresses: readonly Address[]; readonly form: Form }
  | { readonly kind: 'unreadable'; readonly problem: string };

type Kind = Token['kind'];

const PHRASE: readonly Kind[] = ['atom', 'quoted', '.'];
const LOOSE_PHRASE: readonly Kind[] = [...PHRASE, '@', 'literal'];

const has = (tokens: readonly Token[], kind: Kind): boolean => tokens.some((token) => token.kind === kind);

function spell(tokens: readonly Token[]): string {
  return tokens.map(({ text, spaced }, index) => (spaced && index > 0 ? ` ${text}` : text)).join('');
}

class Parser {
  private at = 0;

  constructor(
    private readonly tokens: readonly Token[],
    public form: Form,
  ) {}

  /** The whole field, or a group's members up to their semicolon. */
  list(inGroup: boolean): Address[] {
    const addresses: Address[] = [];
    let previous: 'start' | 'comma' | 'address' = 'start';
    while (this.next && !(inGroup && this.next === ';')) {
      if (this.next === ',' || this.next === ';') {
        if (this.next === ';') this.needs('tolerated');
        if (previous !== 'address') this.needs('obsolete');
        this.at++;
        previous = 'comma';
      } else {
        if (previous === 'address') throw new Unreadable('text after an address');
        addresses.push(this.address(inGroup));
        previous = 'address';
      }
    }
    if (previous === 'comma') this.needs('obsolete');
    return addresses;
  }

  private get next(): Kind | undefined {
    return this.tokens[this.at]?.kind;
  }

  private needs(form: Exclude<Form, 'strict'>): void {
    if (this.form !== 'tolerated') this.form = form;
  }

  private take(kind: Kind): boolean {
    if (this.next !== kind) return false;
    this.at++;
    return true;
  }

  private run(kinds: readonly Kind[]): Token[] {
    const start = this.at;
    while (this.next && kinds.includes(this.next)) this.at++;
    return this.tokens.slice(start, this.at);
  }

  private address(inGroup: boolean): Address {
    const start = this.at;
    // Words with no address before a comma are the start of a name: `Doe, Kim <kim@example.org>`.
    let comma = false;
    while (!has(this.run(LOOSE_PHRASE), '@') && this.take(',')) comma = true;
    const words = this.tokens.slice(start, this.at);

    if (this.take('<')) return this.bracketed(words);
    if (comma) throw new Unreadable('a name without an address');
    if (!this.take(':')) return { kind: 'mailbox', name: '', addressInName: false, ...this.addrSpec(words) };

    if (inGroup || words.length === 0 || has(words, '@')) throw new Unreadable('a misplaced colon');
    const name = this.displayName(words);
    const members = mailboxesOf(this.list(true));
    if (!this.take(';')) this.needs('tolerated');
    return { kind: 'group', name, members };
  }

  private displayName(words: readonly Token[]): string {
    // Readers that do not expect a bracket in a name would act on what it holds.
    if (words.some(({ kind, text }) => kind === 'literal' && /["()<>@,;:\\]/.test(text)))
      throw new Unreadable('a misplaced bracket');
    if (words[0]?.kind === '.' || words.some(({ kind }) => !PHRASE.includes(kind))) this.needs('tolerated');
    else if (has(words, '.')) this.needs('obsolete');
    return spell(words);
  }

  private bracketed(words: readonly Token[]): Mailbox {
    const name = this.displayName(words);
    if (this.next === '@' || this.next === ',') this.route();
    const address = this.addrSpec(this.run(LOOSE_PHRASE));
    if (!this.take('>')) throw new Unreadable('an open angle bracket');
    return { kind: 'mailbox', name, addressInName: has(words, '@'), ...address };
  }

  /** obs-route, which is to be ignored. */
  private route(): void {
    this.needs('obsolete');
    this.run([',']);
    do {
      if (!this.take('@')) throw new Unreadable('a broken route');
      this.domain(this.run(['atom', '.', 'literal']));
    } while (this.run([',']).length > 0 && this.next !== ':');
    if (!this.take(':')) throw new Unreadable('a broken route');
  }

  private addrSpec(tokens: readonly Token[]): Pick<Mailbox, 'local' | 'domain'> {
    const at = tokens.findIndex(({ kind }) => kind === '@');
    if (at < 0) throw new Unreadable('an address without a domain');
    return { local: this.localPart(tokens.slice(0, at)), domain: this.domain(tokens.slice(at + 1)) };
  }

  private localPart(tokens: readonly Token[]): string {
    if (tokens.every(({ kind }) => kind === '.') || has(tokens, 'literal'))
      throw new Unreadable('a broken local part');
    // Some providers gave out `kim..doe.@`, and some programs write `Kim kim@example.org`.
    if (!this.dotted(tokens)) {
      this.needs('tolerated');
      return spell(tokens);
    }
    if (tokens.length > 1 && has(tokens, 'quoted')) this.needs('obsolete');
    return tokens.map(({ text }) => text).join('');
  }

  private domain(tokens: readonly Token[]): string {
    const [first] = tokens;
    if (tokens.length === 1 && first?.kind === 'literal') {
      if (first.text.includes('\\')) this.needs('obsolete');
      return first.text;
    }
    const labels = tokens.at(-1)?.kind === '.' ? tokens.slice(0, -1) : tokens;
    if (labels.some(({ kind }) => kind !== 'atom' && kind !== '.') || !this.dotted(labels))
      throw new Unreadable('a broken domain');
    if (labels !== tokens) this.needs('tolerated');
    return labels.map(({ text }) => text).join('');
  }

  /** Whether these are words with one dot between each two. Space around a dot is obsolete. */
  private dotted(tokens: readonly Token[]): boolean {
    if (tokens.some(({ spaced }, index) => spaced && index > 0)) this.needs('obsolete');
    return tokens.length % 2 === 1 && tokens.every(({ kind }, index) => (kind === '.') === (index % 2 === 1));
  }
}

/** With each group replaced by its members. */
export function mailboxesOf(addresses: readonly Address[]): Mailbox[] {
  return addresses.flatMap((address) => (address.kind === 'group' ? address.members : [address]));
}

/** `value` is what follows the field's colon, folded or not. */
export function parseAddressList(value: string): AddressList {
  try {
    const { tokens, form } = tokenize(value);
    const parser = new Parser(tokens, form);
    const addresses = parser.list(false);
    return { kind: 'read', addresses, form: parser.form };
  } catch (error) {
    if (error instanceof Unreadable) return { kind: 'unreadable', problem: error.message };
    throw error;
  }
}
