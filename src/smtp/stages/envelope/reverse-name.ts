/** Clients with no reverse name, or with one that a provider made up for a whole range of customers. */
import type { Address } from '../../../base/net/address.js';
import type { Resolver } from '../../../protocols/dns/resolver.js';
import type { Findings, Stage } from '../stage.js';
import { type Ask, dnsFault, lookupStage, reversed } from './lookups.js';
import type { Settings } from '../../../config/sections/envelope.js';
import { looksDynamic } from '../../../base/net/dynamic-name.js';

export function reverseNameStage(settings: Settings<'reverse_name'>, resolver: Resolver): Stage {
  const { checks, dynamic_action: action } = settings;

  function judge(client: Address, names: readonly string[]): Findings {
    if (names.length === 0) {
      const text = `${client.text} has no reverse name`;
      // RFC 7372 3.3. DNS itself has said that there is no name, so no rule by name was missed.
      return checks.includes('missing')
        ? { kind: 'objection', reason: 'no-reverse-name', text, status: '7.25', uncertain: false }
        : undefined;
    }
    if (!checks.includes('dynamic') || !names.every((name) => looksDynamic(name, client))) return undefined;
    const text = `The reverse name of ${client.text} looks like that of a dynamic address`;
    return { kind: 'objection', reason: 'dynamic-name', text, detail: names[0], action };
  }

  async function lookUp(client: Address, ask: Ask): Promise<Findings> {
    const answer = await ask(`${reversed(client)}.${client.family === 4 ? 'in-addr' : 'ip6'}.arpa`, 'PTR');
    if (answer.kind === 'failed') return dnsFault(`the reverse name of ${client.text}: ${answer.cause}`);
    return judge(client, answer.kind === 'found' ? answer.records : []);
  }

  return lookupStage(resolver, {
    name: 'reverse_name',
    rules: settings,
    oncePer: 'session',
    examine({ peer: { client, name, reverseName = name } }, ask) {
      if (!client) return undefined;
      // The MTA also says "unknown" when its lookup failed, and shows just one of several names.
      const settled = reverseName !== undefined && judge(client, [reverseName]) === undefined;
      return settled ? undefined : lookUp(client, ask);
    },
  });
}
