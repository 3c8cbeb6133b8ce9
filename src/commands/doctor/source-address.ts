/** Whether outbound mail keeps its address when the host gets the pool's. SPF and reverse DNS know only that one. */
import { networkInterfaces } from 'node:os';
import { FAMILIES, type Family, isLoopback, parseAddress } from '../../base/net/address.js';
import { finding, type Note } from './finding.js';
import type { Site } from './site.js';
import { findMta } from './wiring/check.js';
import type { Postfix } from './mta/postfix.js';
import { items } from './mta/restrictions.js';

/** The most addresses that one device has. The kernel chooses among those of the device that a route names. */
function candidates(family: Family): string[] {
  const devices = new Map<string, string[]>();
  for (const [label, list = []] of Object.entries(networkInterfaces())) {
    const device = label.replace(/:.*/, '');
    for (const address of list.flatMap((each) => parseAddress(each.address) ?? [])) {
      if (address.family !== family || isLoopback(address) || address.text.startsWith('fe80:')) continue;
      devices.set(device, [...(devices.get(device) ?? []), address.text]);
    }
  }
  return [...devices.values()].sort((a, b) => b.length - a.length)[0] ?? [];
}

const pins = (text: string): boolean => !['0.0.0.0', '::', undefined].includes(parseAddress(text)?.text);
const bindKey = (family: Family): string => (family === 4 ? 'smtp_bind_address' : 'smtp_bind_address6');

function postfixPins({ main, daemons }: Postfix, family: Family): boolean {
  const transport = main('default_transport').replace(/:.*/, '');
  const { setting = main } = daemons.find(({ id }) => id === `${transport}/unix`) ?? {};
  if (!new RegExp(`all|ipv${family}`, 'i').test(setting('inet_protocols'))) return true;
  if (setting(bindKey(family))) return pins(setting(bindKey(family)));
  // Postfix also sends from the one address of a family in inet_interfaces, unless that is loopback.
  const listed = items(setting('inet_interfaces')).map(parseAddress);
  const [only, other] = listed.filter((each) => each === undefined || each.family === family);
  return only !== undefined && !isLoopback(only) && other === undefined && !listed.includes(undefined);
}

export async function* checkSourceAddress(site: Site): AsyncGenerator<Note> {
  const { config, own } = site;
  for (const family of FAMILIES) {
    // Those that the host has yet to get count too, since the address must be pinned before they come.
    const pool = config.store ? own : config.mx.flatMap(({ addresses }) => addresses);
    const coming = pool.filter((each) => each.family === family && !isLoopback(each)).map(({ text }) => text);
    const { size } = new Set([...candidates(family), ...coming]);
    if (size < 2) continue;
    const mta = await findMta(site);
    if ('postfix' in mta ? postfixPins(mta.postfix, family) : mta.sendmail.pinned.includes(family)) continue;
    const key =
      'postfix' in mta ? bindKey(family) : `Addr in CLIENT_OPTIONS for inet${family === 4 ? '' : 6}`;
    yield finding(
      'source-address-unpinned',
      'warning',
      `With the pool, this host has ${size} IPv${family} addresses, and ${key} is not set. Outbound mail may leave from one that SPF and reverse DNS do not cover.`,
      `Set ${key} to the address from which you have sent so far, and reload the MTA.`,
    );
  }
}
