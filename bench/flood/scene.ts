// The lab for one flood: the site, the flooder, two real MTAs, and a host for the simulated senders.
import {
  addSite,
  type Lab,
  RESOLVER,
  SmtpClient,
  startOpenSmtpd,
  startPostfix,
  startUnbound,
  stubsFor,
} from '../../test/lab/harness/index.js';
import { serve } from '../serve.js';
import { configOf, type Scenario } from './scenarios.js';

/** The site routes its answers to these back to the flooder, which drops them. */
const FORGED = {
  4: { first: '100.64.0.0', prefix: 10, bits: 22, flooder: '203.0.113.66', inLog: /\b100(\.\d+){3}/g },
  6: {
    first: '2001:db8:48::',
    prefix: 48,
    bits: 16,
    flooder: '2001:db8:66::66',
    inLog: /\b2001:db8:48:[\da-f:]+/g,
  },
};
/** Simulated senders: two waves of bots, the known ones, and the probes. */
const STRANGERS = 320;
const FRESH = 64;

export type Scene = Awaited<ReturnType<typeof buildScene>>;

export async function buildScene(lab: Lab, disk: string, scenario: Scenario) {
  const { family } = scenario;
  const forged = FORGED[family];
  let used = 0;
  /** Each in a /24, or a /48, of its own. */
  const take = (count: number, version = family): string[] =>
    Array.from({ length: count }, () =>
      version === 4 ? `198.${18 + (++used >> 8)}.${used & 255}.7` : `2001:db8:${1000 + ++used}::7`,
    );
  // The resolver has only IPv4.
  const host = (name: string, addresses: string[]) =>
    lab.host(name, { addresses: [...addresses, ...(family === 6 ? take(1, 4) : [])], resolver: RESOLVER });
  const [strangers, fresh] = [take(STRANGERS), take(FRESH)];
  const [site, resolver, flooder, crowd, postfixHost, smtpdHost] = await Promise.all([
    addSite(lab, { ipv6: family === 6 }),
    lab.host('resolver', { addresses: [RESOLVER] }),
    lab.host('flooder', { addresses: [forged.flooder] }),
    host('simulated', strangers),
    host('postfix', [...take(1), ...fresh]),
    host('opensmtpd', take(1)),
  ]);
  await site.host.sh(`ip route add ${forged.first}/${forged.prefix} via ${forged.flooder} dev eth0 onlink`);
  const unbound = await startUnbound(resolver, {
    stubs: stubsFor([site]),
    hosts: [postfixHost, smtpdHost],
    // With evidence, the simulated senders have no name, and only this spares those who conform the greylist.
    records: ['sender.test. TXT "v=spf1 ip4:198.18.0.0/15 -all"'],
    server: ['log-queries: yes'],
  });
  const transports = fresh.map((_, index) => `fresh${index}@sender.test=fresh${index}:`);
  const bind = family === 4 ? 'smtp_bind_address' : 'smtp_bind_address6';
  const [serving, receiver, postfix, openSmtpd] = await Promise.all([
    serve(site, disk, configOf(scenario)),
    startPostfix(site.host, { domains: [site.domain], milter: true }),
    startPostfix(postfixHost, {
      main: [
        `inet_protocols = ipv${family}`,
        `sender_dependent_default_transport_maps = inline:{ ${transports.join(', ')} }`,
      ],
      master: fresh.map((address, index) => `fresh${index} unix - - n - - smtp -o ${bind}=${address}`),
    }),
    startOpenSmtpd(smtpdHost),
  ]);
  const client = new SmtpClient(crowd);
  const mx = await client.mx(site.domain);
  return {
    ...serving,
    family,
    site,
    unbound,
    receiver,
    flooder,
    forged,
    postfix,
    openSmtpd,
    client,
    recipients: [`a@${site.domain}`],
    /** Postfix sends the mail of each from a network that the gate has never seen. */
    freshSenders: fresh.map((_, index) => `fresh${index}@sender.test`),
    /** The address of the MX host of that rank, where 0 is the primary. */
    mxAt: (rank: number): string => mx[rank]![`ipv${family}`]!,
    stranger(): string {
      if (strangers.length === 0) throw new Error('the simulated senders have used up their networks');
      return strangers.pop()!;
    },
  };
}
