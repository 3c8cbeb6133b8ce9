/** The `[gate]` section. */
import * as field from '../fields.js';

const MAX_LEASE = 3_600_000;

export const gateSchema = field.table({
  backend: field
    .choice('nftables', 'smtp', 'none')
    .prefault('nftables')
    .describe(
      '`nftables` decides in the kernel. `smtp` needs no privileges, and answers 4xx instead. `none` is no gate: for a site with one address, or a node that only answers DNS.',
    ),
  port: field.integer(1, 65_535).default(25).describe('The SMTP port that the gate guards.'),
  hold: field.duration().prefault('10s').describe('How long a visit to the primary opens the secondary.'),
  trap: field.duration().prefault('60s').describe('How long an address that broke the order is dropped.'),
  lease: field
    .duration(1000, MAX_LEASE)
    .prefault('30s')
    .describe('How long the kernel keeps the gate shut after the sidecar dies.'),
  rescue_after: field.duration().prefault('5m').describe('When a sender that was turned away may return.'),
  rescue_until: field.duration().prefault('12h').describe('How long that offer stands.'),
  known_for: field.duration().prefault('24h').describe('How long one pass keeps an address known.'),
  regular_for: field.duration().prefault('35d').describe('The same, after three admitted connections.'),
  first_syn: field
    .choice('drop', 'reset')
    .prefault('drop')
    .describe('`reset` refuses the first SYN to the primary at once, which saves senders a second.'),
  capacity: field
    .integer(1, 50_000_000)
    .default(250_000)
    .describe('Entries in each set of traps and tickets, for each address family.'),
  primary_capacity: field
    .integer(1, 50_000_000)
    .optional()
    .describe('The same for visits to the primary. Default: `capacity`, or 250000 if that is more.'),
  known_capacity: field
    .integer(1, 50_000_000)
    .default(2_000_000)
    .describe('Entries in each set of known senders, for each address family.'),
  table: field
    .parsed(
      (text) => /^[a-z]\w{0,30}$/i.exec(text.trim())?.[0],
      'a table name. Use up to 31 letters, digits and underscores.',
    )
    .prefault('mxfallback')
    .describe('The name of our nftables table, in the `inet` family.'),
  log_group: field
    .integer(0, 65_534)
    .default(2525)
    .describe('The first of the two nflog groups on which the kernel reports to us.'),
  mark_shift: field
    .integer(0, 26)
    .optional()
    .describe(
      'Also copy the verdict to six bits of the conntrack mark, from this one up. Absent: the mark is left alone.',
    ),
  nft: field.text.default('nft').describe('The `nft` program: a path, or a name on `PATH`.'),
});
