// What DNS says of a sender: its addresses, its reverse name, and the SPF record of its envelope's domain.
import { isIPv6 } from 'node:net';
import type { Sources } from '../../test/lab/harness/index.js';

export interface Standing {
  label: string;
  /** A dynamic name and a good one are both confirmed by their forward records. */
  name: 'none' | 'dynamic' | 'good';
  /** `forged`: the envelope has someone else's domain, whose record does not cover the sender. */
  spf: 'none' | 'forged' | 'own';
}

export const BOT_STANDINGS: Standing[] = [
  { label: 'no name', name: 'none', spf: 'forged' },
  { label: 'dynamic name', name: 'dynamic', spf: 'forged' },
  { label: 'good name, forged sender', name: 'good', spf: 'forged' },
  { label: 'good name, own SPF', name: 'good', spf: 'own' },
];

export const SENDER_STANDINGS: Standing[] = [
  { label: 'name and SPF', name: 'good', spf: 'own' },
  { label: 'name only', name: 'good', spf: 'none' },
  { label: 'SPF only', name: 'none', spf: 'own' },
  { label: 'neither', name: 'none', spf: 'none' },
];

export interface Identity {
  standing: Standing;
  sources: Sources;
  /** Those of `sources` that it uses. */
  addresses: string[];
  /** What it calls itself. */
  hostName: string;
  senderDomain: string;
}

/** The /24s of 198.18.0.0/15. */
const NETWORKS = 512;
const FORGED_DOMAIN = 'bank.test';
const ELSEWHERE = '198.51.100.254';

/** Letters, because digits make a name look dynamic. */
const spelt = (number: number): string => [...String(number)].map((digit) => 'bcdfghjklm'[+digit]).join('o');

/** Gives each sender networks and a domain that no other has, and keeps their records. */
export class Registry {
  readonly records = [
    `${FORGED_DOMAIN}. A ${ELSEWHERE}`,
    `${FORGED_DOMAIN}. TXT "v=spf1 ip4:${ELSEWHERE} -all"`,
  ];
  /** For Unbound's server clause. */
  readonly reverse: string[] = [];
  private networks = 0;

  add(standing: Standing, uses: (keyof Sources)[] = ['main']): Identity {
    const number = this.networks;
    const main = this.nextAddress();
    const otherNetwork = uses.includes('otherNetwork') ? this.nextAddress() : main;
    const sources = { main, otherNetwork, ipv6: `2001:db8:f:${number}::7` };
    const addresses = uses.map((source) => sources[source]);
    const domain = `firm-${spelt(number)}.test`;
    const hostName =
      standing.name === 'dynamic' ? `host-${main.replaceAll('.', '-')}.dsl.isp.test` : `mail.${domain}`;
    this.records.push(`${domain}. A ${ELSEWHERE}`);
    for (const address of addresses) {
      this.records.push(`${hostName}. ${isIPv6(address) ? 'AAAA' : 'A'} ${address}`);
      if (standing.name !== 'none') this.reverse.push(`local-data-ptr: "${address} ${hostName}"`);
    }
    if (standing.spf === 'own') {
      const terms = addresses.map((address) => `ip${isIPv6(address) ? 6 : 4}:${address}`);
      this.records.push(`${domain}. TXT "v=spf1 ${terms.join(' ')} -all"`);
    }
    const senderDomain = standing.spf === 'forged' ? FORGED_DOMAIN : domain;
    return { standing, sources, addresses, hostName, senderDomain };
  }

  private nextAddress(): string {
    const number = this.networks++;
    if (number >= NETWORKS) throw new Error(`the lab has ${NETWORKS} /24s for senders, and they need more`);
    return `198.${18 + (number >> 8)}.${number & 255}.7`;
  }
}
