/** RFC 2505 2.12: ETRN starts a queue run, which is costly, so not everyone may ask for one. */
import { selfAndParents } from '../../../base/net/mailbox.js';
import { parseName } from '../../../base/net/name.js';
import { RangeTable } from '../../../base/net/ranges.js';
import type { Stage } from '../stage.js';
import type { Settings } from '../../../config/sections/envelope.js';

/** The stage never waits, so this is no setting. */
const DEADLINE = 1000;

export function etrnStage({ allow, action, verdicts }: Settings<'etrn'>): Stage {
  const grants = allow.map(({ clients, domains }) => ({
    clients: new RangeTable(clients.map((cidr) => [cidr, true])),
    domains: new Set(domains),
  }));
  return {
    name: 'etrn',
    rules: { action, verdicts, deadline: DEADLINE, exempt_recipients: [] },
    etrn({ peer: { client } }, queue) {
      // RFC 1985 5.3: `@domain` takes in the subdomains, and `#name` is a queue that is no domain.
      const names = [...selfAndParents(parseName(queue.replace(/^@/, '')) ?? '')];
      const granted = grants.some(
        ({ clients, domains }) =>
          client && clients.get(client) && (domains.size === 0 || names.some((name) => domains.has(name))),
      );
      return granted
        ? undefined
        : { kind: 'objection', reason: 'etrn', text: 'You may not start that queue' };
    },
  };
}
