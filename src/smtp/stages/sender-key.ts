/**
 * Some senders put a tag in the envelope address that changes from one try to the next. This removes
 * such tags and no more, because every address that it makes equal is a retry that a bot need not make.
 */
import { parseMailbox, splitDoubt } from '../../base/net/mailbox.js';

/** `prvs=TAG=user`, `btv1==TAG==user`, and the older `prvs=user=TAG`. */
const BATV = /^(?:(?:ms)?prvs1?|btv1)=+([^=]+)=+(.+)$/;
const BATV_TAG = /^\d{4}[0-9a-z]{4,}$/;
/** `SRS0=HASH=TIME=domain=user`, and `SRS1=HASH=forwarder==HASH=TIME=domain=user`. */
const SRS = /^(?:[^+=]*\+)?srs(?:0|1[=+-][^=]*=[^=]*=)[=+-][^=]*=[^=]*(?:=(.+))?$/;
const BOUNCE = /bounce|return|verp|owner|errors|=/;

function untagged(local: string): string {
  const [, first, second] = BATV.exec(local) ?? [];
  if (first && second) return !BATV_TAG.test(first) && BATV_TAG.test(second) ? first : second;
  const srs = SRS.exec(local);
  return srs ? `srs=${srs[1] ?? ''}` : local;
}

export function senderKey(sender: string): string {
  const { local, domain } = parseMailbox(splitDoubt(sender)[0].slice(-320));
  // Every tag has a digit, a plus or an equals sign.
  if (!/[\d+=]/.test(local)) return `${local}@${domain}`;
  const base = untagged(local).replace(/(?<=.)\+.*/s, '');
  // VERP: in a bounce address any word with a digit is a tag, and elsewhere only a long number is.
  const isTag = BOUNCE.test(base) || /^[^.]*bounce/.test(domain) ? /\d/ : /^\d{4,}$/;
  const words = base.split(/([-._=])/);
  return `${words.map((word) => (words.length > 1 && isTag.test(word) ? '#' : word)).join('')}@${domain}`;
}
