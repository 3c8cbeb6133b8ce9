/** What a filter sees of the milter protocol: its options, callbacks, replies and editor. */
import type { ServerOptions } from '../socket/server.js';

/** A kind of change to a message. `addHeaders` covers inserting, and `changeHeaders` deleting. */
export type MilterAction =
  | 'addHeaders'
  | 'changeHeaders'
  | 'addRecipients'
  | 'deleteRecipients'
  | 'changeSender'
  | 'replaceBody'
  | 'quarantine';

export type MilterStep =
  'connect' | 'helo' | 'mail' | 'rcpt' | 'data' | 'header' | 'endOfHeaders' | 'body' | 'unknown';

/**
 * The steps wanted. At a `no-reply` step the filter only watches, which saves a round trip. A step that is
 * left out is skipped. The end of a message is always delivered and answered.
 */
export type MilterSteps = Readonly<Partial<Record<MilterStep, 'reply' | 'no-reply' | 'skip'>>>;

export type MacroStage = 'connect' | 'helo' | 'mail' | 'rcpt' | 'data' | 'endOfHeaders' | 'endOfMessage';

/** Macros to ask for (version 6). A list replaces the MTA's own list for that stage. */
export type MilterMacros = Readonly<Partial<Record<MacroStage, readonly string[]>>>;

export type MilterReply =
  | { readonly kind: 'continue' | 'accept' | 'tempfail' | 'reject' | 'discard' }
  | { readonly kind: 'reply'; readonly code: number; readonly enhanced?: string; readonly text: string };

/** Returning nothing continues. */
export type MilterResult = MilterReply | void | Promise<MilterReply | void>;

export interface MilterContext {
  /** The negotiated protocol version, 2 to 6. */
  readonly version: number;
  /** The actions that were both asked for and offered. */
  readonly actions: ReadonlySet<MilterAction>;
  /** Whether the MTA passes on the white space after a header's colon, which makes `raw` exact. */
  readonly leadingSpace: boolean;
  /** The newest value in scope. Braces are optional. */
  macro(name: string): string | undefined;
}

export interface MilterClient {
  readonly hostname: string;
  readonly family: 'ipv4' | 'ipv6' | 'unix' | 'unknown';
  /** An IP address in its shortest form, a socket's path, or ''. */
  readonly address: string;
  readonly port: number;
}

export interface MilterHeader {
  readonly name: string;
  /** Decoded as UTF-8, without leading white space, folded as the MTA sent it. */
  readonly value: string;
  /** The whole field with CRLF line ends, the last included: what DKIM signs. */
  readonly raw: Buffer;
}

/**
 * Each method returns false, and does nothing, where its action was not negotiated or the callback is over.
 * Edits reach the MTA only if the callback ends in time with continue or accept.
 */
export interface MilterEditor {
  /** Position 0 is the top. At version 2, which may lack insertion, the header is appended. */
  insertHeader(position: number, name: string, value: string): boolean;
  addHeader(name: string, value: string): boolean;
  /** `occurrence` counts from 1 among the headers of that name. */
  changeHeader(name: string, occurrence: number, value: string): boolean;
  /** Delete the highest occurrence first: an MTA may renumber the rest. */
  deleteHeader(name: string, occurrence: number): boolean;
  addRecipient(address: string): boolean;
  deleteRecipient(address: string): boolean;
  changeSender(address: string, parameters?: readonly string[]): boolean;
  /** Lines end in CRLF. Further calls append. */
  replaceBody(body: string | Uint8Array): boolean;
  quarantine(reason: string): boolean;
}

/** The callbacks of one SMTP connection. Addresses come without angle brackets; the null sender is ''. */
export interface MilterSession {
  connect?(client: MilterClient): MilterResult;
  helo?(name: string): MilterResult;
  mail?(sender: string, parameters: string[]): MilterResult;
  rcpt?(recipient: string, parameters: string[]): MilterResult;
  data?(): MilterResult;
  header?(header: MilterHeader): MilterResult;
  endOfHeaders?(): MilterResult;
  /** Reading pauses until a returned promise settles. */
  body?(chunk: Buffer): MilterResult;
  endOfMessage?(editor: MilterEditor): MilterResult;
  unknown?(command: string): MilterResult;
  /** Forget the message, not the connection. Postfix also sends this after a delivered message. */
  abort?(): void | Promise<void>;
  /** Called once, however the SMTP connection ends. Nothing waits for it. */
  close?(): void | Promise<void>;
}

export interface MilterServerOptions extends ServerOptions {
  readonly session: (context: MilterContext) => MilterSession;
  /** Default: none. */
  readonly actions?: readonly MilterAction[];
  readonly macros?: MilterMacros;
  /** A function is called at each negotiation. Default: every step, with a reply. */
  readonly steps?: MilterSteps | (() => MilterSteps);
}
