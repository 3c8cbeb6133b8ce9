/** Which of Postfix's restrictions a kind of client meets, on its way to a recipient in one of our domains. */

export type Setting = (name: string) => string;
export type Who = 'stranger' | 'local' | 'login';

export interface Restriction {
  readonly list: string;
  readonly name: string;
  /** The word that follows. */
  readonly argument: string;
  /** Whether it is applied at each RCPT, with no table before it that could say OK. */
  readonly sure: boolean;
}

const EARLY = ['client', 'helo', 'sender'];
const ENDS = ['permit', 'reject', 'defer', 'permit_auth_destination'];
const PERMITS = { stranger: '', local: 'permit_mynetworks', login: 'permit_sasl_authenticated' };
const MAX_WORDS = 10_000;

/** Words and `{ groups }`. A group's own settings may be in braces too. */
export const items = (value: string): string[] => value.match(/\{(?:[^{}]|\{[^{}]*\})*\}|[^\s,{}]+/g) ?? [];

export const isOn = (value: string): boolean => value.toLowerCase() === 'yes';

/** With each restriction class in place of its name. */
function wordsOf(setting: Setting, list: string): string[] {
  const classes = items(setting('smtpd_restriction_classes'));
  const words: string[] = [];
  let room = MAX_WORDS;
  const add = (name: string, within: readonly string[]): void => {
    for (const word of items(setting(name))) {
      if (room-- <= 0) return;
      if (!classes.includes(word)) words.push(word);
      else if (!within.includes(word)) add(word, [...within, word]);
    }
  };
  add(list, [list]);
  return words;
}

function* walk(setting: Setting, list: string, who: Who, atRcpt: boolean): Generator<Restriction> {
  const words = wordsOf(setting, list);
  let sure = atRcpt;
  for (const [index, word] of words.entries()) {
    const name = word.toLowerCase();
    const previous = words[index - 1]?.toLowerCase();
    if (previous === 'check_policy_service') continue;
    if (previous === 'warn_if_reject' && (name === 'reject' || name === 'defer')) continue;
    yield { list, name, argument: words[index + 1] ?? '', sure };
    if (ENDS.includes(name) || name === PERMITS[who]) return;
    // A table, another policy service or another kind of permit may end the list.
    if (/^check_|^permit_(?!mynetworks|sasl_auth)|:/.test(name)) sure = false;
  }
}

/** From the connection to DATA. We answer at RCPT and DATA only, so earlier lists count only if they wait. */
export function restrictionsFor(setting: Setting, who: Who): Restriction[] {
  const waits = setting('smtpd_delay_reject').toLowerCase() !== 'no';
  const lists = [...(waits ? EARLY : []), 'relay', 'recipient', 'data'];
  const met = lists.flatMap((each) => [...walk(setting, `smtpd_${each}_restrictions`, who, each !== 'data')]);
  // A table may name any class as its result.
  const classes = met.some(({ name }) => /^check_.*_access$|:/.test(name))
    ? items(setting('smtpd_restriction_classes'))
    : [];
  return [...met, ...classes.flatMap((name) => [...walk(setting, name, who, false)])];
}
