/**
 * Turns the milter's MAIL and RCPT into the address that the MTA will act on.
 *
 * Both MTAs pass on the argument as it was typed, and their own reading in `{mail_addr}` and `{rcpt_addr}`.
 * Sendmail's has been through its virtusertable, and has no domain if it is local. So a plain address is
 * taken as typed, and for the rest the MTA's reading is beyond doubt only if we find it in what was typed.
 */
import { inDoubt, type Mailbox } from '../../base/net/mailbox.js';
import { parseName } from '../../base/net/name.js';
import { likeliest, routedTo, splitAddress } from '../../base/net/spelling.js';

/** Postfix's longest command, by default. Sendmail takes far less. */
const MAX_TYPED = 2048;
const ATOMS = /^[\w#$&'*+/=?^`{|}~%!.\u0080-\uffff-]+$/;
/** Quotes around anything more are no protection: both MTAs may take them off and read the inside afresh. */
const QUOTED_WORDS = /^"[\w#$&'*+/=?^`{|}~. \u0080-\uffff-]+"$/;
const DOMAIN = /^(?:[\w.\u0080-\uffff-]+|\[[\w:.]+\])$/;
const SOURCE_ROUTE = /^@[\w.-]+(?:,@[\w.-]+)*:(?=[^@]+@)/;
const ROUTE = /[%!]/;

function isPlain(address: string): boolean {
  const at = address.lastIndexOf('@');
  if (at < 0) return ATOMS.test(address) && !ROUTE.test(address);
  const local = address.slice(0, at);
  return (ATOMS.test(local) || QUOTED_WORDS.test(local)) && DOMAIN.test(address.slice(at + 1));
}

function spell({ local, domain }: Mailbox): string {
  const user = ATOMS.test(local) || local + domain === '' ? local : `"${local.replace(/["\\]/g, '\\$&')}"`;
  return domain ? `${user}@${domain.replace(/[\s"()]/g, '?')}` : user;
}

/** Only quotes and escapes mean anything here: Sendmail delivers `group:ann@example.test;` to `group:ann`. */
function readMacro(macro: string): Mailbox {
  return splitAddress(macro === '<>' ? '' : macro.replace(SOURCE_ROUTE, '').replace(/\\(.)|"/gs, '$1'));
}

function agree(ours: Mailbox, theirs: Mailbox): boolean {
  if (ours.local.toLowerCase() !== theirs.local.toLowerCase()) return false;
  const [a, b] = [ours, theirs].map(({ domain }) => parseName(domain) ?? domain.toLowerCase());
  return !a || !b || a === b;
}

function settle(whole: string, macro: string | undefined, keepsRoute: boolean): string {
  const typed = whole.slice(0, MAX_TYPED);
  const ours = likeliest(whole);
  // An empty macro is the null sender, or one that the MTA has not set.
  if (macro === undefined || (macro === '' && spell(ours) !== '')) return inDoubt(spell(ours), typed);
  const theirs = readMacro(macro);
  const found = [ours, ...routedTo(ours)].find((each) => agree(each, theirs));
  if (found && found !== ours && keepsRoute) return spell(ours);
  const reading = spell({ local: (found ?? theirs).local, domain: theirs.domain || (found ?? ours).domain });
  return found ? reading : inDoubt(reading, typed);
}

/** A route in a sender stays, as it does in the message's Return-Path. */
export function readSender(typed: string, macro: string | undefined): string {
  const bare = typed.replace(SOURCE_ROUTE, '');
  return bare === '' || isPlain(bare) ? bare : settle(typed, macro, true);
}

export function readRecipient(typed: string, macro: string | undefined): string {
  const bare = typed.replace(SOURCE_ROUTE, '');
  return isPlain(bare) && !(macro && ROUTE.test(bare)) ? bare : settle(typed, macro, false);
}
