/** The text of a first configuration. */
import type { MxHost } from '../../base/net/mx.js';
import { resolve } from 'node:path';

/** The keys of `[publish]`, with at least one set. */
export type Publishing = Readonly<Record<'server' | 'key' | 'command', string | undefined>>;

export interface Wishes {
  readonly file: string;
  readonly domains: readonly string[];
  readonly hosts: readonly MxHost[];
  /** Absent: no rotation. */
  readonly publishing: Publishing | undefined;
  readonly networks?: readonly string[];
  /** Absent: the MTA's is not known. */
  readonly delimiter?: string;
  /** Absent: the system's. */
  readonly resolvers?: readonly string[];
}

const SERVICE_USER = 'mxfallback';

// A JSON string is a TOML string too.
const quoted = (text: string): string => JSON.stringify(text);
const list = (texts: readonly string[]): string => `[${texts.map(quoted).join(', ')}]`;

export function hostKeys({ name, addresses }: MxHost): string[] {
  return [`name = ${quoted(name)}`, `addresses = ${list(addresses.map(({ text }) => text))}`];
}

export const hostLine = (host: MxHost): string => `{ ${hostKeys(host).join(', ')} }`;

function rotationLines({ hosts, publishing }: Wishes): string[] {
  if (!publishing) {
    const hint =
      '# These hosts are enough for [rotation], once mxfallback can publish the MX set: see docs/dns.md.';
    return hosts.length >= 4 ? ['', hint] : [];
  }
  const { server, key, command } = publishing;
  return [
    '',
    '# The two halves of the mx list take turns.',
    '[rotation]',
    'groups = 2',
    '',
    '# How each MX set gets into DNS: see docs/dns.md.',
    '[publish]',
    ...(server === undefined ? [] : [`server = ${quoted(server)}`]),
    ...(key === undefined ? [] : [`key = { file = ${quoted(resolve(key))} }`]),
    ...(command === undefined ? [] : [`command = ${quoted(command)}`]),
  ];
}

/** The comments hold for any number of hosts, since `--add-address` leaves them as they are. */
export function configText(wishes: Wishes): string {
  const { file, domains, hosts, publishing, networks = [], delimiter, resolvers } = wishes;
  return [
    '# mxfallback. After a change, run "mxfallback check-config" and "mxfallback doctor".',
    '',
    `domains = ${list(domains)}`,
    '',
    '# "observe": every message gets a verdict. Only a primary MX, where there is a gate, refuses.',
    '# "enforce": senders that fail are greylisted or turned away. Read "mxfallback report" first.',
    'mode = "observe"',
    '',
    '# Only the kernel gate stays privileged. All else runs as this user.',
    `user = ${quoted(SERVICE_USER)}`,
    '',
    '# Holds the known senders, the journal and the control socket.',
    resolve(file).startsWith('/etc/')
      ? 'state_dir = "/var/lib/mxfallback"'
      : 'state_dir = "state" # relative to this file',
    '',
    '# Your own clients that send on port 25. They are never held.',
    networks.length > 0 ? `local_networks = ${list(networks)}` : '# local_networks = ["192.0.2.0/24"]',
    ...(delimiter === undefined
      ? []
      : ['', '# As in Postfix.', `recipient_delimiter = ${quoted(delimiter)}`]),
    '',
    publishing
      ? '# The pool. The MTA listens on every address.'
      : '# With a gate: the primary, the secondary, then any tertiaries. The MTA listens on every address.',
    'mx = [',
    ...hosts.map((host) => `  ${hostLine(host)},`),
    ']',
    '',
    '# The fallback check needs two MX hosts: "mxfallback init --add-address IP" adds one.',
    '# "nftables" needs CAP_NET_ADMIN, "smtp" needs no privileges, and "none" is no gate.',
    '[gate]',
    `backend = ${quoted(hosts.length > 1 ? 'nftables' : 'none')}`,
    '',
    '# Go also by what DNS says of a sender: a plausible server does not wait, and a doubtful host does.',
    '[evidence]',
    ...(resolvers ? ['', '[resolver]', `servers = ${list(resolvers)}`] : []),
    '',
    '# Where the MTA asks for verdicts.',
    '[milter]',
    'listen = "127.0.0.1:8894"',
    ...rotationLines(wishes),
    '',
  ].join('\n');
}
