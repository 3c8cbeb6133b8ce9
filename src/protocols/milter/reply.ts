/** Encodes a callback's reply. One that the MTA would misread throws a TypeError instead. */
import { packet } from './packet.js';
import type { MilterReply } from './types.js';

export const CONTINUE = packet('c');
export const ACCEPT = packet('a');
const TEMPFAIL = packet('t');
const REJECT = packet('r');
export const DISCARD = packet('d');

/** With the codes and what the MTA adds, this fits SMTP's 512 bytes (RFC 5321, section 4.5.3.1.5). */
const MAX_TEXT_CHARS = 400;

export function encodeReply(reply: MilterReply | void): Buffer {
  if (!reply) return CONTINUE;
  switch (reply.kind) {
    case 'continue':
      return CONTINUE;
    case 'accept':
      return ACCEPT;
    case 'tempfail':
      return TEMPFAIL;
    case 'reject':
      return REJECT;
    case 'discard':
      return DISCARD;
    case 'reply':
      return packet('y', replyLine(reply));
    default:
      throw new TypeError("it returned no reply. Return nothing, or an object such as { kind: 'tempfail' }.");
  }
}

function replyLine({ code, enhanced, text }: Extract<MilterReply, { kind: 'reply' }>): string {
  if (!/^[45]\d\d$/.test(String(code))) throw new TypeError(`the reply code ${code} is not 4xx or 5xx`);
  const digit = Math.floor(code / 100);
  // Always sending one keeps text that starts with a digit from being read as the enhanced code.
  const status = enhanced ?? `${digit}.7.1`;
  if (!/^[45]\.\d{1,3}\.\d{1,3}$/.test(status) || !status.startsWith(String(digit))) {
    throw new TypeError(`the enhanced code for ${code} must look like ${digit}.7.1`);
  }
  const printable = text
    .slice(0, MAX_TEXT_CHARS)
    .replace(/\p{Cc}+/gu, ' ')
    .replace(/[^ -~]/gu, '?')
    .trim();
  // MTAs treat the text as a format string.
  return `${code} ${status} ${printable.replaceAll('%', '%%') || 'Refused'}`;
}
