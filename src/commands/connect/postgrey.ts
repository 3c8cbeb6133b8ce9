/**
 * Takes postgrey out of the gate's port, and puts it back. Each call to it becomes an entry such as
 * $mxfallback_postgrey_1, which is that call except in a server with "-o mxfallback_replaces_postgrey=yes".
 */
import { once } from 'node:events';
import { connect } from 'node:net';
import { join, resolve } from 'node:path';
import { hookOf, placeOf, type Postfix } from '../doctor/mta/postfix.js';
import { items, type Setting } from '../doctor/mta/restrictions.js';
import { isPostgrey, REPLACES_POSTGREY } from '../doctor/wiring/greylisters.js';
import { nameOf, type Settings } from './settings.js';

const CALL = /(?<![^\s,])(warn_if_reject[\s,]+)?check_policy_service[\s,]+(\{[^{}]*\}|[^\s,{}]+)/gi;
const ENTRY = /\$(mxfallback_postgrey_\d+)/g;
const DEFINITION = /^\$\{\w+\?\{([^{}]*)\}:\{(.*)\}\}$/;
const REFERENCE = /\$[{(]?(\w+)[})]?/g;
const LISTS = ['client', 'helo', 'sender', 'relay', 'recipient', 'data', 'end_of_data'];
const CONNECT_TIMEOUT = 3000;

const expand = (text: string, setting: Setting): string =>
  text.replace(REFERENCE, (_, name: string) => setting(name));

/** The keys whose values make up the restrictions of the gate's servers. */
function restrictionKeys({ servers }: Postfix, settings: Settings): Set<string> {
  const keys = new Set<string>();
  for (const { id, setting } of servers) {
    const names = new Set([
      ...LISTS.map((list) => `smtpd_${list}_restrictions`),
      ...items(setting('smtpd_restriction_classes')),
    ]);
    for (const name of names) {
      const key = settings.has(`${id}/${name}`) ? `${id}/${name}` : name;
      if (!settings.has(key) || name.startsWith('mxfallback_')) continue;
      keys.add(key);
      for (const [, other = ''] of settings.get(key)!.matchAll(REFERENCE)) names.add(other);
    }
  }
  return keys;
}

export function takeOut(postfix: Postfix, settings: Settings): void {
  let number = 0;
  for (const key of restrictionKeys(postfix, settings)) {
    const list = settings.get(key)!.replace(CALL, (call, _, item: string) => {
      if (!isPostgrey(hookOf('policy', expand(item, postfix.main), postfix.main))) return call;
      while (settings.has(`mxfallback_postgrey_${++number}`));
      // Postfix refuses a restriction class that is empty. "sleep 0" does nothing.
      const nothing = /^smtpd_\w+_restrictions$/.test(nameOf(key)) ? '' : 'sleep 0';
      settings.set(`mxfallback_postgrey_${number}`, `\${${REPLACES_POSTGREY}?{${nothing}}:{${call}}}`);
      settings.set(REPLACES_POSTGREY, '');
      return `$mxfallback_postgrey_${number}`;
    });
    settings.set(key, list);
  }
  if (settings.has(REPLACES_POSTGREY))
    for (const { id } of postfix.servers) settings.set(`${id}/${REPLACES_POSTGREY}`, 'yes');
}

/** The calls that were taken out, by the names of their entries. */
export function callsIn(settings: Settings): Map<string, string> {
  return new Map(
    [...settings].flatMap(([key, value]) =>
      /^mxfallback_postgrey_\d+$/.test(key) ? [[key, DEFINITION.exec(value)?.[2] ?? value] as const] : [],
    ),
  );
}

export function putBack(settings: Settings): void {
  const calls = callsIn(settings);
  for (const [key, value] of settings) {
    if (calls.has(key) || nameOf(key) === REPLACES_POSTGREY) settings.delete(key);
    else
      settings.set(
        key,
        value.replace(ENTRY, (entry, name: string) => calls.get(name) ?? entry),
      );
  }
}

/** For good. A restriction class keeps the word that stops it from being empty. */
export function leaveOut(settings: Settings): void {
  const fillerOf = (name: string): string | undefined => DEFINITION.exec(settings.get(name) ?? '')?.[1];
  for (const [key, value] of settings)
    settings.set(
      key,
      value.replace(ENTRY, (entry, name: string) => fillerOf(name) || entry),
    );
}

async function listens(target: { host: string; port: number } | { path: string }): Promise<boolean> {
  const socket = connect(target).on('error', () => {});
  return once(socket, 'connect', { signal: AbortSignal.timeout(CONNECT_TIMEOUT) })
    .then(
      () => true,
      () => false,
    )
    .finally(() => socket.destroy());
}

/** Where a postgrey that was taken out no longer listens. Asking it again would defer all mail. */
export async function deadPostgrey(settings: Settings, main: Setting): Promise<string | undefined> {
  for (const call of callsIn(settings).values()) {
    const place = placeOf(expand(call.replace(/.*check_policy_service/i, ''), main));
    const [, host, port] = /^inet:\[?(.*?)\]?:(\d+)$/.exec(place) ?? [];
    const [path, queue] = [place.replace(/^(unix|local):/, ''), main('queue_directory')];
    const targets = host
      ? [{ host, port: Number(port) }]
      : [{ path: resolve(queue, path) }, { path: join(queue, path) }];
    if (!(await Promise.all(targets.map(listens))).includes(true)) return place;
  }
  return undefined;
}
