// What the simulated senders do. The lab tests and the scorecard both take them from here.
import type { MxHost } from './client.js';
import type { Behaviour, Hop } from './simulated.js';

const inOrder = (hosts: MxHost[]): Hop[] => hosts.map((mx) => ({ mx }));

/** Goes to the MX host of that rank (0 is the primary), or to the last if there are fewer, and to no other. */
export const onlyAt = (rank: number): Behaviour => ({ route: ({ mx }) => [{ mx: mx[rank] ?? mx.at(-1)! }] });

/** Goes to the primary and, `afterMs` after failing there, to the secondary if there is one. */
export const fallsBackAfter = (afterMs: number): Behaviour => ({
  route: ({ mx }) => mx.slice(0, 2).map((host, rank) => ({ mx: host, afterMs: rank * afterMs })),
});

/** Follows the order of records that have expired. */
export const followsExpired: Behaviour = { route: ({ expired }) => inOrder(expired) };

/** Legitimate senders that keep a queue, but do not fall back as Postfix does. */
export const QUEUEING_SENDERS: Record<string, Behaviour> = {
  'primary only': onlyAt(0),
  'falls back from another /24': {
    route: ({ mx }) => mx.map((host, rank) => ({ mx: host, source: rank ? 'otherNetwork' : 'main' })),
  },
  // From one connection to the next, and each try starts with the family that the last one did not.
  'changes address family': {
    route: ({ mx, attempt }) =>
      mx.map((host, rank) => ({ mx: host, source: (rank + attempt) % 2 ? 'ipv6' : 'main' })),
  },
  'resolver serves expired records': followsExpired,
  'tries two MX hosts only': fallsBackAfter(0),
  'falls back only when it cannot connect': { route: ({ mx }) => inOrder(mx), staysAfter4xx: true },
};
