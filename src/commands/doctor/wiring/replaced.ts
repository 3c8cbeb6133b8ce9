/** Filters and restrictions that were lost when a second definition took the place of the first. */
import { join } from 'node:path';
import type { Config } from '../../../config/schema.js';
import { readText } from '../../../base/text.js';
import { finding, type Note } from '../finding.js';
import type { Site } from '../site.js';
import { outputOf } from '../tool.js';
import { isOurs } from '../mta/hook.js';
import { hookOf, miltersOf, placeOf, type Postfix, titleOf } from '../mta/postfix.js';
import { items, type Setting } from '../mta/restrictions.js';

const MAX_REPLACED = 20;

/** Each definition in main.cf that a later one replaces. */
export function replacedIn(text: string): [name: string, value: string][] {
  const definitions = text
    .replace(/^[ \t]*(#.*)?(\n|$)/gm, '')
    .replace(/\n[ \t]+/g, ' ')
    .split('\n')
    .flatMap((line): [string, string][] => {
      const [, name, value = ''] = /^([^\s=]+)\s*=(.*)/.exec(line) ?? [];
      return name ? [[name, value.trim()]] : [];
    });
  const last = new Map(definitions.map(([name], index) => [name, index]));
  return definitions.filter(([name], index) => last.get(name) !== index);
}

/** The sockets and words of a list, but for our own. */
function foreign(config: Config, value: string, setting: Setting): string[] {
  const ours = (item: string): boolean =>
    (['milter', 'policy'] as const).some((protocol) => isOurs(config, hookOf(protocol, item, setting)));
  return items(value)
    .filter((item) => !ours(item))
    .map(placeOf);
}

export async function* checkReplaced({ config, signal }: Site, postfix: Postfix): AsyncGenerator<Note> {
  const { main, servers, daemons } = postfix;
  const file = join(main('config_directory'), 'main.cf');
  const lists = replacedIn(readText(file)).filter(([name]) =>
    /_milters$|^smtpd_\w+_restrictions$/.test(name),
  );
  const reported = new Set<string>();
  for (const [name, written] of lists.slice(-MAX_REPLACED)) {
    const earlier = await outputOf('postconf', ['-xh', '-o', `${name}=${written}`, name], signal);
    const now = [main, ...servers.map(({ setting }) => setting)].map((setting) => setting(name)).join(' ');
    const kept = foreign(config, now, main);
    const lost = foreign(config, earlier, main).filter((each) => !kept.includes(each));
    const byUs = kept.length < items(now).length;
    if (lost.length === 0 || (!byUs && !name.endsWith('_milters'))) continue;
    for (const each of lost) reported.add(each);
    yield finding(
      'setting-replaced',
      byUs ? 'error' : 'warning',
      `${file} defines ${name} more than once, and only the last counts. That has dropped ${lost.join(' ')}.`,
      'Merge them into one definition, or delete the one that you do not want, and run "postfix reload".',
    );
  }
  const asked = new Set(
    daemons
      .flatMap(({ command, setting }) => (command === 'smtpd' ? miltersOf(setting) : []))
      .map(({ place }) => place),
  );
  for (const server of servers) {
    const milters = miltersOf(server.setting);
    if (!milters.some((hook) => isOurs(config, hook))) continue;
    const lost = [
      ...foreign(config, main('smtpd_milters'), main).filter((each) =>
        milters.every(({ place }) => place !== each),
      ),
      ...foreign(config, main('non_smtpd_milters'), main).filter((each) => !asked.has(each)),
    ].filter((each) => !reported.has(each));
    if (lost.length === 0) continue;
    yield finding(
      'setting-replaced',
      'warning',
      `${titleOf(server)} asks our milter, but not ${[...new Set(lost)].join(', ')}, which main.cf names too.`,
      'Unless you mean that, add it after ours in the smtpd_milters that this server uses.',
    );
  }
}
