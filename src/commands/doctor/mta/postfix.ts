/** Postfix's services and their hooks, as `postconf` shows them. */
import { join, resolve } from 'node:path';
import { type Address, isLoopback, parseAddress } from '../../../base/net/address.js';
import type { Endpoint } from '../../../base/net/listen.js';
import { cidrOf } from '../../../base/net/ranges.js';
import { loopbackOf } from '../dialogue.js';
import { outputOf } from '../tool.js';
import { type Hook, reachesTcp, type Service } from './hook.js';
import { holdsAddress, listsDomain, networksOf } from './match-list.js';
import { items, restrictionsFor, type Setting, type Who } from './restrictions.js';

/** A line of master.cf. */
export interface Daemon {
  /** `name/type`. */
  readonly id: string;
  readonly name: string;
  readonly type: string;
  readonly command: string;
  readonly line: string;
  /** The settings that its `-o` options name. */
  readonly overridden: readonly string[];
  /** Expanded, as this daemon sees it. */
  readonly setting: Setting;
}

export interface Postfix {
  readonly main: Setting;
  readonly daemons: readonly Daemon[];
  /** The smtpd and the postscreen daemons that other hosts reach on the gate's port. */
  readonly servers: readonly Daemon[];
  readonly screens: readonly Daemon[];
}

export const titleOf = ({ id }: Daemon): string => `Postfix (${id} in master.cf)`;
export const placeOf = (item: string): string => /[^\s,{}]+/.exec(item)?.[0] ?? '';

export function hookOf(protocol: Hook['protocol'], item: string, setting: Setting, sure = true): Hook {
  const place = placeOf(item);
  const fallback = protocol === 'milter' ? 'milter_default_action' : 'smtpd_policy_service_default_action';
  const action = /default_action\s*=\s*(\w+)/.exec(item)?.[1] ?? setting(fallback);
  const open = protocol === 'milter' ? 'accept' : 'DUNNO';
  const reaches = (listener: Endpoint): boolean => {
    const [, host, port] = /^inet:(.*):(\d+)$/.exec(place) ?? [];
    if (host !== undefined && port) return reachesTcp(host, port, listener);
    const [path, queue] = [place.replace(/^(unix|local):/, ''), setting('queue_directory')];
    // In a chroot, even an absolute path starts at the queue.
    return listener.kind === 'unix' && [resolve(queue, path), join(queue, path)].includes(listener.path);
  };
  const mend = `Write it as { ${place}, default_action=${open} }, as in postfix/${protocol}.cf, and run "postfix reload".`;
  return {
    protocol,
    place,
    sure,
    reaches,
    mendToFailOpen: action.toLowerCase() === open.toLowerCase() ? undefined : mend,
  };
}

export function miltersOf(setting: Setting, list = 'smtpd_milters'): Hook[] {
  if (setting('receive_override_options').includes('no_milters')) return [];
  return items(setting(list)).map((item) => hookOf('milter', item, setting));
}

/** `except` leaves one list of restrictions out. */
export function hooksOf(setting: Setting, who: Who = 'stranger', except?: string): Hook[] {
  const policies = restrictionsFor(setting, who)
    .filter(({ name, list }) => name === 'check_policy_service' && list !== except)
    .map(({ argument, sure }) => hookOf('policy', argument, setting, sure));
  return [...miltersOf(setting), ...policies];
}

export function parseSettings(output: string): Map<string, string> {
  return new Map(
    [...output.matchAll(/^(\S+) =(.*)$/gm)].map(([, name = '', value = '']) => [name, value.trim()]),
  );
}

/** The address in a service's name, if it has one. */
function boundTo(name: string): Address | undefined {
  return parseAddress(/^(.*):/.exec(name)?.[1]?.replace(/^localhost$/i, '127.0.0.1') ?? '');
}

export function onLoopback(name: string): boolean {
  const address = boundTo(name);
  return address !== undefined && isLoopback(address);
}

function facesOut(name: string, type: string, port: number): boolean {
  const ports = [String(port), ...(port === 25 ? ['smtp'] : [])];
  return type === 'inet' && ports.includes(name.slice(name.lastIndexOf(':') + 1)) && !onLoopback(name);
}

const rowsOf = (master: string): string[][] => master.split('\n').map((line) => line.split(/\s+/));

/** The SMTP servers, as `name/type`, that other hosts reach on a port. `master` is the output of `postconf -M`. */
export function serversOn(master: string, port: number): string[] {
  const rows = rowsOf(master);
  const outer = rows.filter(([name = '', type = '']) => facesOut(name, type, port));
  const screened = outer.some((row) => row[7] === 'postscreen');
  return [...outer, ...rows.filter(([, type]) => screened && type === 'pass')]
    .filter((row) => row[7] === 'smtpd')
    .map(([name, type]) => `${name}/${type}`);
}

/** The daemon that gets a connection to the address. One that names it comes before one on every address. */
function doorAt({ servers, screens }: Postfix, address: Address): Daemon | undefined {
  const doors = [...servers, ...screens].filter(({ type }) => type === 'inet');
  return (
    doors.find(({ name }) => boundTo(name)?.text === address.text) ??
    doors.find(({ name }) => ['0.0.0.0', '::', undefined].includes(boundTo(name)?.text))
  );
}

export function screenAt(postfix: Postfix, address: Address): Daemon | undefined {
  const door = doorAt(postfix, address);
  return door?.command === 'postscreen' ? door : undefined;
}

export function serverAt(postfix: Postfix, address: Address): Daemon | undefined {
  const door = doorAt(postfix, address);
  if (door?.command !== 'postscreen') return door;
  return postfix.servers.find(({ id }) => id === `${door.setting('smtpd_service_name')}/pass`);
}

export function inMynetworks({ setting }: Daemon, address: Address): boolean {
  return holdsAddress(networksOf(setting('mynetworks')), cidrOf(address));
}

/**
 * Where to call an address from. From the address itself we are treated most like a stranger, but
 * postscreen would make us wait and then remember us. It does neither to mynetworks.
 */
export function sourceFor(postfix: Postfix, address: Address): Address {
  const screen = screenAt(postfix, address);
  const loopback = loopbackOf(address);
  return screen && !inMynetworks(screen, address) && inMynetworks(screen, loopback) ? loopback : address;
}

export function hostsDomain({ setting }: Daemon, domain: string, signal: AbortSignal): Promise<boolean> {
  const lists = ['mydestination', 'relay_domains', 'virtual_alias_domains', 'virtual_mailbox_domains'];
  return listsDomain(lists.map(setting).join(' '), domain, signal);
}

export async function readPostfix(port: number, signal: AbortSignal): Promise<Postfix> {
  const postconf = (...args: string[]): Promise<string> => outputOf('postconf', args, signal);
  const expanded = async (options: readonly string[]): Promise<Setting> => {
    const settings = parseSettings(await postconf('-x', ...options.flatMap((option) => ['-o', option])));
    return (key) => settings.get(key) ?? '';
  };
  const [master, overrides, main] = await Promise.all([
    postconf('-M'),
    postconf('-P').then(parseSettings),
    expanded([]),
  ]);
  const rows = rowsOf(master).filter((row) => row.length > 7);
  const daemons = await Promise.all(
    rows.map(async (row): Promise<Daemon> => {
      const [name = '', type = ''] = row;
      const id = `${name}/${type}`;
      const own = [...overrides].flatMap(([key, value]) =>
        key.startsWith(`${id}/`) ? [[key.slice(id.length + 1), value] as const] : [],
      );
      // An -o in master.cf also changes every setting that refers to it, so postconf must expand with those.
      const setting = own.length > 0 ? await expanded(own.map((option) => option.join('='))) : main;
      const overridden = own.map(([key]) => key);
      return { id, name, type, command: row[7] ?? '', line: row.join(' '), overridden, setting };
    }),
  );
  const ids = serversOn(master, port);
  if (ids.length === 0) throw new Error(`Postfix has no smtpd for other hosts on port ${port}`);
  return {
    main,
    daemons,
    servers: daemons.filter(({ id }) => ids.includes(id)),
    screens: daemons.filter(
      ({ name, type, command }) => command === 'postscreen' && facesOut(name, type, port),
    ),
  };
}

export function serviceOf(server: Daemon): Service {
  return {
    name: titleOf(server),
    hooks: hooksOf(server.setting),
    mendToWire:
      'Run "mxfallback connect". If you wired it by hand, see that the address is the same, and that no -o in master.cf and no earlier "permit" undoes it.',
  };
}
