/**
 * Merges postfix/milter.cf and policy.cf into what Postfix has. Each list gets one more entry, such as
 * $mxfallback_smtpd_milters. That entry is empty except in a server with "-o mxfallback_enable=yes", so the
 * lists stay in main.cf, and submission and re-injection ports meet nothing new.
 */
import { isAbsolute, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { ConfigError } from '../../base/errors.js';
import { formatHostPort } from '../../base/net/host-port.js';
import type { Endpoint } from '../../base/net/listen.js';
import { readText } from '../../base/text.js';
import type { Config } from '../../config/schema.js';
import { type Hook, isOurs } from '../doctor/mta/hook.js';
import { type Daemon, hooksOf, parseSettings, type Postfix, titleOf } from '../doctor/mta/postfix.js';
import type { Change, Settings } from './settings.js';

const ENABLE = 'mxfallback_enable';

/** The settings as they will be, and what to tell the operator about them. */
export interface Draft {
  readonly settings: Settings;
  readonly notes: string[];
}

function placeOf(listen: Endpoint, { main, servers }: Postfix): string {
  if (listen.kind === 'tcp') {
    const host = { '0.0.0.0': '127.0.0.1', '::': '::1' }[listen.host] ?? listen.host;
    return `inet:${formatHostPort({ host, port: listen.port })}`;
  }
  const queue = main('queue_directory');
  const inside = relative(queue, listen.path);
  if (/[\s,{}$]/.test(listen.path))
    throw new ConfigError(`Postfix cannot name the socket "${listen.path}". Choose a plainer path.`);
  if (!inside.startsWith('../') && !isAbsolute(inside)) return `unix:${inside}`;
  const jailed = servers.find(({ line }) => line.split(' ')[4] === 'y');
  if (!jailed) return `unix:${listen.path}`;
  throw new ConfigError(
    `${titleOf(jailed)} runs in a chroot, and cannot reach ${listen.path}. Listen under ${queue}, or on 127.0.0.1.`,
  );
}

function snippet(protocol: Hook['protocol'], place: string): Settings {
  const text = readText(fileURLToPath(new URL(`../../../postfix/${protocol}.cf`, import.meta.url)));
  const lines = text.replace(/^#.*\n/gm, '').replace(/\n +/g, ' ');
  return parseSettings(lines.replace(/inet:127\.0\.0\.1:\d+/, () => place));
}

/** The list with our entry in it. Undefined if Postfix would never read that far. */
export function withEntry(name: string, list: string, separator: string): string | undefined {
  const entry = `$mxfallback_${name}`;
  if (new RegExp(`\\$[{(]?mxfallback_(${name}|policy)\\b`).test(list)) return list;
  const words = list.replace(/(?<![\s,])[\s,]+$/, '');
  if (words === '') return entry;
  if (name === 'smtpd_milters') return entry + separator + list;
  // Our permits must not come before a refusal of everyone.
  if (/(^|[\s,])(?<!warn_if_reject[\s,]+)(reject|defer)$/i.test(words)) return undefined;
  const permit = /(?<=^|[\s,])permit$/i.exec(words);
  return permit ? words.slice(0, permit.index) + entry + separator + permit[0] : words + separator + entry;
}

export const asksUs = (config: Config, { setting }: Daemon, protocol: Hook['protocol']): boolean =>
  hooksOf(setting).some((hook) => hook.protocol === protocol && isOurs(config, hook));

export function addHooks(
  config: Config,
  postfix: Postfix,
  { settings, notes }: Draft,
  earlier: readonly Change[],
): void {
  /** A definition follows the configuration until the operator edits it. */
  const define = (name: string, value: string): void => {
    const ours = earlier.find(({ key }) => key === name)?.after;
    if (!settings.has(name) || settings.get(name) === ours) settings.set(name, value);
  };
  for (const protocol of ['milter', 'policy'] as const) {
    const listen = config[protocol]?.listen;
    if (!listen) continue;
    const byHand = postfix.servers.filter(
      (server) => asksUs(config, server, protocol) && !server.setting(ENABLE),
    );
    const servers = postfix.servers.filter((server) => !byHand.includes(server));
    if (servers.length === 0) continue;
    for (const [name, value] of snippet(protocol, placeOf(listen, postfix))) {
      if (name.startsWith('mxfallback_')) {
        define(name, value);
        continue;
      }
      const own = servers.map(({ id }) => `${id}/${name}`).filter((key) => settings.has(key));
      const pasted = byHand.some(({ overridden }) => !overridden.includes(name));
      for (const key of pasted ? own : [name, ...own]) {
        const list = withEntry(name, settings.get(key) ?? '', key === name ? ', ' : ',');
        if (list === undefined) notes.push(`${key} ends by refusing everyone, so it is left as it is.`);
        else settings.set(key, list);
        if (list?.includes(`mxfallback_${name}`)) define(`mxfallback_${name}`, `\${${ENABLE}?{${value}}}`);
      }
    }
    if (!settings.has(ENABLE)) settings.set(ENABLE, '');
    for (const { id } of servers) settings.set(`${id}/${ENABLE}`, 'yes');
  }
}
