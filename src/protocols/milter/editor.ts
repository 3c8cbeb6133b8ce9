/**
 * Collects the edits of one message, to be sent all together or not at all. No value can end its field or
 * start another header; a name, address or index that cannot be made safe throws a TypeError.
 */
import type { Agreement } from './negotiate.js';
import { packet } from './packet.js';
import type { MilterAction, MilterEditor } from './types.js';

/** MILTER_CHUNK_SIZE: the most data that every MTA takes in one packet. */
const MAX_DATA_BYTES = 65535;

export class Editor implements MilterEditor {
  readonly #agreement: Agreement;
  #edits: Buffer[] | undefined = [];

  constructor(agreement: Agreement) {
    this.#agreement = agreement;
  }

  insertHeader(position: number, name: string, value: string): boolean {
    const at = index(position, 0);
    if (this.#agreement.version < 3) return this.addHeader(name, value);
    return this.#add('addHeaders', packet('i', at, headerName(name), this.#headerValue(value)));
  }

  addHeader(name: string, value: string): boolean {
    return this.#add('addHeaders', packet('h', headerName(name), this.#headerValue(value)));
  }

  changeHeader(name: string, occurrence: number, value: string): boolean {
    // An empty value would delete the header.
    return this.#add(
      'changeHeaders',
      packet('m', index(occurrence, 1), headerName(name), this.#headerValue(value) || ' '),
    );
  }

  deleteHeader(name: string, occurrence: number): boolean {
    return this.#add('changeHeaders', packet('m', index(occurrence, 1), headerName(name), ''));
  }

  addRecipient(address: string): boolean {
    return this.#add('addRecipients', packet('+', path(address)));
  }

  deleteRecipient(address: string): boolean {
    return this.#add('deleteRecipients', packet('-', path(address)));
  }

  changeSender(address: string, parameters: readonly string[] = []): boolean {
    const rest = parameters.length > 0 ? [oneLine(parameters.join(' '))] : [];
    return this.#add('changeSender', packet('e', path(address), ...rest));
  }

  replaceBody(body: string | Uint8Array): boolean {
    const bytes = typeof body === 'string' ? Buffer.from(body) : body;
    let at = 0;
    do {
      if (!this.#add('replaceBody', packet('b', bytes.subarray(at, (at += MAX_DATA_BYTES))))) return false;
    } while (at < bytes.length);
    return true;
  }

  quarantine(reason: string): boolean {
    return this.#add('quarantine', packet('q', oneLine(reason).trim() || 'quarantined'));
  }

  /** Returns the edits, and refuses any later one. */
  seal(): Buffer[] {
    const edits = this.#edits ?? [];
    this.#edits = undefined;
    // The pieces of a body go in one run, and quarantine last: old Postfix takes it for the final reply.
    const rank = (edit: Buffer): number => 'bq'.indexOf(String.fromCharCode(edit[4]!));
    return edits.sort((a, b) => rank(a) - rank(b));
  }

  #add(action: MilterAction, edit: Buffer): boolean {
    if (!this.#edits || !this.#agreement.actions.has(action)) return false;
    if (edit.length - 5 > MAX_DATA_BYTES) throw new TypeError(`an edit exceeds ${MAX_DATA_BYTES} bytes`);
    this.#edits.push(edit);
    return true;
  }

  /** Keeps folds, as the bare LF that MTAs expect. Any other line break or control becomes a space. */
  #headerValue(value: string): string {
    const safe = value
      .split(/\r?\n(?=[ \t]+[^\s\p{Cc}])/u)
      .map(oneLine)
      .join('\n');
    return this.#agreement.leadingSpace ? ` ${safe}` : safe;
  }
}

function oneLine(text: string): string {
  return text.replace(/[^\P{Cc}\t]+/gu, ' ');
}

function headerName(name: string): string {
  if (/^[!-9;-~]+$/.test(name)) return name;
  throw new TypeError(
    `${JSON.stringify(name)} is not a header name. Use printable ASCII, with no colon or space.`,
  );
}

function index(value: number, first: number): number {
  if (Number.isInteger(value) && value >= first && value < 2 ** 31) return value;
  throw new TypeError(`the header index ${value} is not a whole number from ${first} up`);
}

function path(address: string): string {
  if (/\p{Cc}/u.test(address))
    throw new TypeError(`the address ${JSON.stringify(address)} has a control character`);
  return address.startsWith('<') && address.endsWith('>') ? address : `<${address}>`;
}
