/** Which counter a rule uses for a piece of mail, and which counters an operator means by a value. */
import { hash } from 'node:crypto';
import { ConfigError } from '../../../base/errors.js';
import { type Address, networkOf, parseAddress } from '../../../base/net/address.js';
import { formatMailbox, parseMailbox } from '../../../base/net/mailbox.js';
import { parseName } from '../../../base/net/name.js';
import { formatCidr, parseCidr } from '../../../base/net/ranges.js';
import { readAddress } from '../access/envelope-address.js';
import { delimiterOf, type DelimiterSettings, withoutExtension } from '../delimiter.js';
import type { SessionView } from '../stage.js';
import type { RateRule, Subject } from '../../../config/sections/throttling.js';

const NETWORK_PREFIX = { 4: 24, 6: 64 } as const;
/** The one subject of a rule for the whole site, and the operator's word for it. */
const SITE = 'site';

export interface NamedCounter {
  readonly rule: RateRule;
  /** Whose counter it is, such as `198.51.100.0/24`. */
  readonly subject: string;
  readonly key: string;
}

function network(client: Address): string {
  return `${networkOf(client).text}/${NETWORK_PREFIX[client.family]}`;
}

/** Without its extension or comments, which would give anyone as many counters as they like. */
function mailbox(address: string, delimiter: string): string {
  const { local, domain } = readAddress(address).written;
  return formatMailbox({ local: withoutExtension(local, delimiter), domain });
}

/** Empty or undefined where there is nobody to count. All the world's bounces must not share the counter of `<>`. */
export const SUBJECT_OF: Readonly<
  Record<Subject, (session: SessionView, recipient: string, delimiter: string) => string | undefined>
> = {
  client: ({ peer }) => peer.client?.text,
  network: ({ peer }) => peer.client && network(peer.client),
  sender: ({ message }, _, delimiter) => mailbox(message.sender, delimiter),
  sender_domain: ({ message }) => readAddress(message.sender).written.domain,
  recipient: (_, recipient, delimiter) => mailbox(recipient, delimiter),
  recipient_domain: (_, recipient) => readAddress(recipient).written.domain,
  login: ({ login }) => login.toLowerCase(),
  site: () => SITE,
};

/**
 * At most 87 characters, with no address in them. Nodes share these, so keep the form. The limit and the
 * rule's position are left out, so that a count survives a change to either.
 */
export function counterKey({ name, by, count, per }: RateRule, subject: string): string {
  return `${name}:${hash('sha256', `${by} ${count} ${per} ${subject}`, 'base64url').slice(0, 22)}`;
}

function subjectsOf(text: string, delimiter: string): Partial<Record<Subject, string>> {
  const cidr = parseCidr(text);
  const first = cidr && parseAddress(formatCidr(cidr).replace(/\/.*/, ''));
  if (cidr && first) {
    const prefix = NETWORK_PREFIX[cidr.family];
    if (cidr.prefix < prefix)
      throw new ConfigError(`${text} is too wide: each /${prefix} has its own counters. Name one of those.`);
    return { client: cidr.first === cidr.last ? first.text : undefined, network: network(first) };
  }
  const login = text.toLowerCase();
  const address = text.replace(/^<(.*)>$/s, '$1').replace(/^\*?@(?=[^:]*$)/, '');
  const [box, domain] = [mailbox(address, delimiter), parseMailbox(address).domain || parseName(address)];
  const site = login === SITE ? SITE : undefined;
  return { sender: box, recipient: box, sender_domain: domain, recipient_domain: domain, login, site };
}

/**
 * The counters that can hold up mail of an address, a network, a mailbox, a domain or a login. So an address
 * brings its network's counters too, and a mailbox its domain's. The site's are everyone's, so only the
 * word `site` brings them. Throws a ConfigError for too wide a network.
 */
export function countersFor(
  config: DelimiterSettings & { readonly rate: readonly RateRule[] },
  value: string,
): NamedCounter[] {
  const subjects = subjectsOf(value.trim(), delimiterOf(config));
  return config.rate.flatMap((rule) => {
    const subject = subjects[rule.by];
    return subject ? [{ rule, subject, key: counterKey(rule, subject) }] : [];
  });
}
