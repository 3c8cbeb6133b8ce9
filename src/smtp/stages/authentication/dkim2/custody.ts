/** Whether the message came the way that was signed, and lately (sections 7, 14.3 and 14.4 of the draft). */
import { type Path, pathOf, type Signature } from '../../../../protocols/dkim2/fields.js';
import type { Message } from '../../stage.js';
import { type Checked, fail, permerror } from './problem.js';

const DAY = 86_400;
const MAX_AGE = 14 * DAY;

export type Envelope = Pick<Message, 'sender' | 'recipients'>;

export function isWithin(name: string, domain: string): boolean {
  return !name.startsWith('[') && domain !== '' && (name === domain || name.endsWith(`.${domain}`));
}

/** Only `<Postmaster>` has no domain, and its case means nothing. */
const keyOf = ({ local, domain }: Path): string => (domain ? `${local}@${domain}` : local.toLowerCase());

/** This is what stops a replay. */
export function checkEnvelope({ envelope }: Signature, { sender, recipients }: Envelope): Checked {
  if (!envelope) return fail('the newest hop signed no envelope');
  if (keyOf(envelope.sender) !== keyOf(pathOf(sender))) return fail('MAIL FROM did not match');
  if (recipients.length === 0 || recipients.includes('')) return permerror('the recipients are not known');
  const signed = new Set(envelope.recipients.map(keyOf));
  return recipients.every((each) => signed.has(keyOf(pathOf(each))))
    ? undefined
    : fail('RCPT TO did not match');
}

function follows({ domain, envelope }: Signature, previous: Signature): boolean {
  if (!previous.envelope) return domain === previous.nextDomain;
  const from = envelope?.sender.domain;
  return previous.envelope.recipients.some((to) =>
    from ? isWithin(from, to.domain) : isWithin(to.domain, domain),
  );
}

/** `now` is in milliseconds. */
export function checkHop(signature: Signature, previous: Signature | undefined, now: number): Checked {
  const [hop, age, from] = [
    `hop ${signature.number}`,
    now / 1000 - signature.time,
    signature.envelope?.sender.domain,
  ];
  if (age > MAX_AGE) return fail(`${hop} signature expired`);
  if (age < -DAY) return fail(`${hop} signature is from the future`);
  if (from && !isWithin(from, signature.domain)) return fail(`${hop} signed for a sender in another domain`);
  return previous && !follows(signature, previous)
    ? fail(`${hop} is not where the hop before sent it`)
    : undefined;
}
