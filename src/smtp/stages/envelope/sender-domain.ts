/** RFC 2505 2.9: a bounce must have somewhere to go. */
import { parseMailbox } from '../../../base/net/mailbox.js';
import { parseName } from '../../../base/net/name.js';
import type { Lookup, Resolver } from '../../../protocols/dns/resolver.js';
import type { Findings, Objection, Stage } from '../stage.js';
import { isAddressLiteral } from './helo.js';
import { type Ask, dnsFault, lookupStage } from './lookups.js';
import type { Settings } from '../../../config/sections/envelope.js';

function objection(reason: string, status: string, text: string): Objection {
  return { kind: 'objection', reason, status, text };
}

export function senderDomainStage(
  settings: Settings<'sender_domain'>,
  ownDomains: readonly string[],
  resolver: Resolver,
): Stage {
  function failed(domain: string, cause: string): Findings {
    if (settings.on_dns_failure === 'accept') return dnsFault(`${domain}: ${cause}`);
    const text = `The sender's domain ${domain} cannot be looked up now`;
    return { ...objection('sender-domain-lookup', '4.3', text), detail: cause, uncertain: true };
  }

  async function resolve(domain: string, ask: Ask): Promise<Findings> {
    const mx = await ask(domain, 'MX');
    if (mx.kind === 'found') {
      // RFC 7505. Beside a real MX, a null one is a mistake that mail survives.
      const isNull = mx.records.every(({ exchange }) => exchange === '');
      return isNull ? objection('null-mx', '7.27', `The sender's domain ${domain} takes no mail`) : undefined;
    }
    const answers: Lookup[] =
      mx.kind === 'no-data' ? await Promise.all([ask(domain, 'A'), ask(domain, 'AAAA')]) : [mx];
    if (answers.some(({ kind }) => kind === 'found')) return undefined;
    const failure = answers.find((answer) => answer.kind === 'failed');
    if (failure) return failed(domain, failure.cause);
    return objection('unknown-sender-domain', '1.8', `The sender's domain ${domain} has no MX or address`);
  }

  return lookupStage(resolver, {
    name: 'sender_domain',
    rules: settings,
    oncePer: 'message',
    examine({ message: { sender } }, ask) {
      const { domain } = parseMailbox(sender);
      // RFC 2505 2.6: neither bounces nor our own users' forwarded mail may be refused by sender.
      if (sender === '' || ownDomains.includes(domain) || isAddressLiteral(domain)) return undefined;
      const name = parseName(domain);
      return name
        ? resolve(name, ask)
        : objection('bad-sender-domain', '1.7', 'The sender has no valid domain');
    },
  });
}
