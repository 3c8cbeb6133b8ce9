/** What the systemd unit gives the sidecar. It is read from the files, which any user may do. */
import { existsSync, readdirSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { DEFAULT_CONFIG } from '../program.js';
import { readText } from '../../base/text.js';

/** The first outranks the others. */
const DIRECTORIES = ['/etc', '/run', '/usr/local/lib', '/usr/lib', '/lib'].map(
  (root) => `${root}/systemd/system`,
);
const NAME = 'mxfallback.service';
/** What systemd gives a service (systemd.exec(5)). */
const PATH = '/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin';

export interface Unit {
  readonly command: string;
  readonly user: string;
  /** Its group first, if the unit names one. */
  readonly groups: readonly string[];
  /** Undefined if a file of variables may set it. */
  readonly path: string | undefined;
  /** Directories whose contents the sidecar cannot see. */
  readonly hidden: readonly string[];
  readonly grants: (capability: string) => boolean;
}

/** Lines add up, `~` takes away, and an empty one starts again (systemd.exec(5)). */
function holds(lines: readonly string[], capability: string, unset: boolean): boolean {
  return lines.reduce((held, line, index) => {
    const inverted = line.startsWith('~');
    const names = line.replace('~', '').toUpperCase().split(/\s+/).filter(Boolean);
    if (names.includes(capability)) return !inverted;
    return index === 0 || names.length === 0 ? inverted : held;
  }, unset);
}

export function parseUnit(text: string): Unit {
  const lines = text
    .replace(/^[ \t]*[#;].*$/gm, '')
    .replaceAll('\\\n', ' ')
    .split('\n');
  const values = (key: string): string[] =>
    lines.flatMap((line) => new RegExp(`^\\s*${key}\\s*=(.*)`).exec(line)?.[1]?.trim() ?? []);
  const isOn = (key: string): boolean => /^(yes|true|on|1|tmpfs)$/i.test(values(key).at(-1) ?? '');
  const words = (key: string): string[] => {
    const all = values(key);
    return all.slice(all.lastIndexOf('') + 1).flatMap((line) => line.replace(/["']/g, '').split(/\s+/));
  };
  const dynamic = isOn('DynamicUser');
  const path = words('Environment').findLast((word) => word.startsWith('PATH='));
  const binds = words('BindPaths').length + words('BindReadOnlyPaths').length > 0;
  const root = !dynamic && ['', 'root', '0'].includes(values('User').at(-1) ?? '');
  return {
    command: values('ExecStart').at(-1) ?? '',
    user: values('User').at(-1) || (dynamic ? 'mxfallback' : 'root'),
    groups: [...words('Group').slice(-1), ...words('SupplementaryGroups')],
    path: words('EnvironmentFile').length > 0 ? undefined : (path?.slice('PATH='.length) ?? PATH),
    hidden: [
      ...(isOn('ProtectHome') && !binds ? ['/home', '/root', '/run/user'] : []),
      ...(isOn('PrivateTmp') && !binds ? ['/tmp', '/var/tmp'] : []),
    ],
    grants: (capability) =>
      holds(values('CapabilityBoundingSet'), capability, true) &&
      (root || holds(values('AmbientCapabilities'), capability, false)),
  };
}

export function usesFile({ command }: Unit, file: string): boolean {
  const named = /\s(?:-c|--config)[\s=]+["']?([^\s"']+)/.exec(command)?.[1] ?? DEFAULT_CONFIG;
  return named.replace('%E', '/etc') === resolve(file);
}

/** With its drop-ins. */
export function installedUnit(): Unit | undefined {
  const find = (name: string): string[] =>
    DIRECTORIES.map((directory) => join(directory, name)).filter((path) => existsSync(path));
  const [main] = find(NAME);
  if (!main) return undefined;
  const names = new Set(find(`${NAME}.d`).flatMap((directory) => readdirSync(directory)));
  const dropIns = [...names].filter((name) => name.endsWith('.conf')).sort();
  const files = [main, ...dropIns.flatMap((name) => find(`${NAME}.d/${name}`).slice(0, 1))];
  return parseUnit(files.map(readText).join('\n'));
}
