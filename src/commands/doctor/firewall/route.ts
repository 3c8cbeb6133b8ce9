/** The way that a stranger's SYN takes through this host: to a socket here, or by DNAT to a container. */
import { networkInterfaces } from 'node:os';
import type { OwnAddress } from '../site.js';
import { inNetwork, type Packet, type Table, walk } from './walk.js';

export interface Route {
  /** As it arrives, in prerouting. */
  readonly arriving: Packet;
  /** After any DNAT, in `hook`. */
  readonly routed: Packet;
  readonly hook: 'input' | 'forward';
}

export function routeOf(tables: readonly Table[], address: OwnAddress, port: number): Route {
  const { family, text, device } = address;
  const arriving: Packet = {
    family,
    device: device === 'lo' ? undefined : device,
    state: 'new',
    daddr: text,
    dport: port,
  };
  const [dnat] = tables
    .filter(({ families }) => families.includes(family))
    .flatMap((table) =>
      [...table.chains].flatMap(([name, { base }]) =>
        base?.hook === 'prerouting' ? walk(table, name, arriving) : [],
      ),
    )
    .flatMap(({ step, certain }) => (step.kind === 'dnat' && certain ? [step] : []));
  if (!dnat) return { arriving, routed: arriving, hook: 'input' };

  const daddr = dnat.address ?? text;
  const routed = { ...arriving, daddr, dport: dnat.port ?? port, translated: true };
  const own = Object.entries(networkInterfaces()).flatMap(([name, list = []]) =>
    list.map((each) => ({ name, ...each })),
  );
  if (own.some((each) => inNetwork(daddr, each.address))) return { arriving, routed, hook: 'input' };
  const onward = own.find((each) => inNetwork(daddr, each.address, Number(each.cidr?.split('/')[1])))?.name;
  return { arriving, routed: { ...routed, onward: { device: onward } }, hook: 'forward' };
}
