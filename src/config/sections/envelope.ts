/** The sections of the envelope checks. Each is off while it is absent. */
import type { z } from 'zod';
import * as field from '../fields.js';
import { parseCodePattern } from './list-codes.js';
import { parseUser } from './users.js';
import { ACTIONS, actionKey, delimiterKey, INBOUND, stageKeys } from './stage.js';

const MAX_LISTS = 32;

const inbound = { action: actionKey(), ...stageKeys(INBOUND) };

const senderDomain = field.table({
  on_dns_failure: field
    .choice('accept', 'defer')
    .prefault('accept')
    .describe('What happens when DNS gives no answer. It is never a 5xx.'),
  ...inbound,
});

const helo = field.table({
  require_dot: field.flag.default(false).describe('Object to a name of one label too, such as `localhost`.'),
  ...inbound,
});

const reverseName = field.table({
  checks: field
    .filledList(field.choice('missing', 'dynamic'))
    .default(['missing', 'dynamic'])
    .describe('What to object to: a `missing` name, a `dynamic`-looking one, or both.'),
  dynamic_action: field
    .choice(...ACTIONS)
    .optional()
    .describe('The action for a dynamic-looking name, which is only a guess. Default: `action`.'),
  ...inbound,
});

const dnsList = field.table({
  zone: field.name
    // An IPv6 address takes 64 of a name's 253 characters.
    .refine(({ length }) => length <= 189, { error: 'is too long to look addresses up in. Check it.' })
    .describe('The zone in which addresses are looked up.'),
  weight: field
    .integer(-1000, 1000)
    .default(1)
    .describe('What a listing adds to the score. Negative for an allow list.'),
  codes: field
    .list(
      field.parsed(
        parseCodePattern,
        'a return code that can mean a listing. Write it like "127.0.0.2", "127.0.*.3" or "127.0.0.[2..7;10]".',
      ),
    )
    .default([])
    .describe('The return codes that count. Empty: all but error codes, which count only where named.'),
  name: field.text
    .optional()
    .describe('For replies and the log. Default: the zone, less any label of 20 characters or more.'),
});

const dnsLists = field.table({
  lists: field
    .filledList(dnsList)
    .refine(({ length }) => length <= MAX_LISTS, { error: `has more than ${MAX_LISTS}. Remove some.` })
    .describe('The block lists and allow lists.'),
  threshold: field.integer(1, 1000).default(1).describe('The score from which the stage objects.'),
  ...inbound,
});

const etrn = field.table({
  allow: field
    .list(
      field.table({
        clients: field.filledList(field.cidr).describe('Addresses and networks.'),
        domains: field.list(field.name).default([]).describe('With their subdomains. Empty: any queue.'),
      }),
    )
    .default([])
    .describe('Who may start which queue. Empty: nobody from outside.'),
  action: inbound.action,
  verdicts: inbound.verdicts,
});

// eslint-disable-next-line @typescript-eslint/explicit-function-return-type -- Config is derived from it
export function envelopeSections(path: z.ZodType<string>) {
  const localSender = field.table({
    users: field
      .list(field.parsed(parseUser, 'a user. Write "user", "user@example.test" or "@example.test".'))
      .default([])
      .describe('Names, addresses, and `@domain` for anyone in it.'),
    files: field.list(path).default([]).describe('Plain lists, aliases, virtual maps or passwd, as text.'),
    domains: field
      .filledList(field.name)
      .optional()
      .describe('The domains in which a bare name is a user. Default: the top-level `domains`.'),
    delimiter: delimiterKey.optional().describe('For this stage, in place of `recipient_delimiter`.'),
    other_domains: field
      .choice('nobody', 'local', 'anyone')
      .prefault('local')
      .describe('Who may send from a domain that is not ours. `local` is for hosts that forward mail.'),
    action: actionKey(),
    ...stageKeys(['local', 'authenticated']),
  });
  return {
    helo: helo.optional().describe('HELO must be a domain or an address literal. Absent: off.'),
    local_sender: localSender.optional().describe('An outbound sender must be a real user. Absent: off.'),
    dns_lists: dnsLists.optional().describe('Weighted DNS block and allow lists. Absent: off.'),
    sender_domain: senderDomain.optional().describe("The sender's domain must resolve. Absent: off."),
    reverse_name: reverseName.optional().describe("Checks on the client's reverse name. Absent: off."),
    etrn: etrn.optional().describe('Who may use ETRN. Absent: left to the MTA.'),
  };
}

type Sections = ReturnType<typeof envelopeSections>;
export type Settings<Name extends keyof Sections> = NonNullable<z.output<Sections[Name]>>;
