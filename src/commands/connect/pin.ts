/** Pins the addresses from which Postfix sends now. The kernel may prefer a new one, which SPF does not cover. */
import { createSocket } from 'node:dgram';
import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { type Address, FAMILIES, type Family, isLoopback, parseAddress } from '../../base/net/address.js';
import type { Daemon, Postfix } from '../doctor/mta/postfix.js';
import { isOn, items } from '../doctor/mta/restrictions.js';
import type { Draft } from './hooks.js';

/** Only the default route covers these. */
const FAR = { 4: '203.0.113.254', 6: '2001:db8:ffff::1' };
const LOOPBACK = /(^|[:[])(127\.[\d.]+|localhost|(ipv6:)?::1)(\]|:|$)/i;

/** Connecting a UDP socket only chooses the route: nothing is sent. */
async function routedFrom(family: Family, to: string): Promise<Address | undefined> {
  const socket = createSocket(`udp${family}`);
  try {
    socket.connect(9, to);
    await once(socket, 'connect');
    return parseAddress(socket.address().address);
  } catch {
    return undefined;
  } finally {
    socket.close();
  }
}

/** Postfix sends from the address in inet_interfaces, if that has just one of the family and no loopback. */
async function listed({ main }: Postfix, family: Family): Promise<Address | undefined> {
  const names = items(main('inet_interfaces').replace(/[[\]]/g, '')).filter(
    (name) => !/^(all|loopback-only)$/i.test(name),
  );
  const found = await Promise.all(names.map((name) => lookup(name, { all: true }).catch(() => [])));
  const [only, other] = new Set(found.flat().flatMap((each) => (each.family === family ? each.address : [])));
  const address = other === undefined ? parseAddress(only ?? '') : undefined;
  return address && !isLoopback(address) ? address : undefined;
}

/** A filter on loopback, such as amavis, may take mail from loopback only. */
function filterTransports({ main, daemons }: Postfix): Daemon[] {
  const names = [main, ...daemons.map(({ setting }) => setting)]
    .map((setting) => setting('content_filter'))
    .flatMap((filter) => (LOOPBACK.test(filter) ? filter.replace(/:.*/, '') : []));
  return daemons.filter(
    ({ command, name, overridden, setting }) =>
      command === 'smtp' &&
      (names.includes(name) ||
        (overridden.includes('smtp_send_xforward_command') && isOn(setting('smtp_send_xforward_command')))),
  );
}

/** The hosts that main.cf names as next hops, such as a smarthost or the mailbox server behind a gateway. */
function nextHops({ main, daemons }: Postfix): string[] {
  const clients = daemons.flatMap(({ command, name }) => (command === 'smtp' ? name : []));
  const transports = ['default_transport', 'relay_transport', 'virtual_transport', 'content_filter']
    .map(main)
    .filter((value) => clients.includes(value.replace(/:.*/, '')))
    .map((value) => value.replace(/^[^:]*:?/, ''));
  return items([main('relayhost'), ...transports].join(' '))
    .filter((hop) => !LOOPBACK.test(hop))
    .flatMap((hop) => /^\[(?:ipv6:)?(.*)\]/i.exec(hop)?.[1] ?? /^[^:]+/.exec(hop)?.[0] ?? []);
}

/** A next hop that is reached from another address of ours. It may bounce what comes from `address`. */
async function hopElsewhere(
  postfix: Postfix,
  { family, text }: Address,
  route: typeof routedFrom,
): Promise<string | undefined> {
  for (const hop of nextHops(postfix)) {
    for (const { address } of await lookup(hop, { all: true }).catch(() => [])) {
      const source = parseAddress(address)?.family === family ? await route(family, address) : undefined;
      if (source && source.text !== text) return `${hop} is reached from ${source.text}`;
    }
  }
  return undefined;
}

export async function pinSource(
  postfix: Postfix,
  { settings, notes }: Draft,
  route = routedFrom,
): Promise<void> {
  const { main } = postfix;
  const filters = filterTransports(postfix);
  const outbound = main('default_transport').replace(/:.*/, '');
  const shared = LOOPBACK.test(main('relayhost')) || filters.some(({ name }) => name === outbound);
  for (const family of FAMILIES) {
    const key = family === 4 ? 'smtp_bind_address' : 'smtp_bind_address6';
    if (main(key) || !new RegExp(`all|ipv${family}`, 'i').test(main('inet_protocols'))) continue;
    const bound = await listed(postfix, family);
    const address = bound ?? (await route(family, FAR[family]));
    if (!address || isLoopback(address) || address.text.startsWith('fe80:')) continue;
    if (shared) {
      notes.push(
        `${key} is not pinned: the transport "${outbound}" also sends to loopback, where ${address.text} may be refused.`,
      );
      continue;
    }
    const elsewhere = bound ? undefined : await hopElsewhere(postfix, address, route);
    if (elsewhere) {
      notes.push(`${key} is not pinned: ${elsewhere}, and may refuse mail from ${address.text}.`);
      continue;
    }
    settings.set(key, address.text);
    notes.push(`Outbound mail is pinned to ${address.text}. See that your SPF record has it.`);
    if (!bound && main('transport_maps'))
      notes.push(
        `If transport_maps sends mail to loopback or out of another interface, give that transport "-o ${key}=" first.`,
      );
    for (const { id } of filters) if (!settings.has(`${id}/${key}`)) settings.set(`${id}/${key}`, '');
  }
}
