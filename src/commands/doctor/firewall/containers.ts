/**
 * Whether the MTA sees a connection as the sender made it. DNAT keeps the sender and hides the address that
 * it chose, which only the kernel then knows. A proxy hides both.
 */
import type { Config } from '../../../config/schema.js';
import { messageOf } from '../../../base/errors.js';
import { parseAddress } from '../../../base/net/address.js';
import { finding, type Note, skip } from '../finding.js';
import { routeOf } from './route.js';
import { anyOf, type Table, type Truth, walk } from './walk.js';
import type { OwnAddress, Site } from '../site.js';
import { outputOf } from '../tool.js';

// The kernel's names for processes, which it cuts to 15 characters.
const MTAS = /^(master|smtpd|postscreen|sendmail.*|exim.*)$/;
const HIDES = /^(docker-proxy|rootlesskit|rootlessport.*|gvproxy|systemd-socket-|socat|rinetd|redir|sshd.*)$/;
const SPEAKS_PROXY_PROTOCOL = /^(haproxy|nginx|traefik|envoy|caddy|stunnel.*)$/;
/** They hold a published port so that nobody else takes it, and never accept on it. */
const RESERVES = /^(dockerd|conmon)$/;

export interface Listener {
  /** As `ss` writes it: `*` is both families, `0.0.0.0` and `::` are one. */
  readonly address: string;
  /** Empty if we may not see them. */
  readonly programs: readonly string[];
}

/** Reads the output of `ss -Hltnp`. */
export function parseListeners(output: string): Listener[] {
  return output.split('\n').flatMap((line) => {
    const local = /^LISTEN\s+\d+\s+\d+\s+(\S+):\d+\s/.exec(line)?.[1]?.replace(/%.*|[[\]]/g, '');
    const programs = Array.from(line.matchAll(/\("(.*?)",pid=/g), ([, name = '']) => name);
    return local === undefined ? [] : { address: parseAddress(local)?.text ?? local, programs };
  });
}

/** The kernel prefers the most specific. */
function listenerAt({ text, family }: OwnAddress, listeners: readonly Listener[]): Listener | undefined {
  return [text, family === 4 ? '0.0.0.0' : '::', '*']
    .map((wanted) => listeners.find(({ address }) => address === wanted))
    .find(Boolean);
}

function isForwarded(address: OwnAddress, port: number, tables: readonly Table[]): Truth {
  const { arriving, routed } = routeOf(tables, address, port);
  if (routed.translated) return true;
  const effects = tables
    .filter(({ families }) => families.includes(address.family))
    .flatMap((table) =>
      [...table.chains].flatMap(([name, { base }]) =>
        base?.hook === 'prerouting' ? walk(table, name, arriving) : [],
      ),
    );
  return effects.some(({ step }) => step.kind === 'dnat' || step.kind === 'unknown') ? undefined : false;
}

export interface Path {
  readonly address: OwnAddress;
  readonly forwarded: Truth;
  readonly listener: Listener | undefined;
}

/** Takes the words for the port and its addresses, so that addresses with the same fault share a note. */
type Remark = (place: string) => Note;

const mxHidden: Remark = (place) =>
  finding(
    'mx-hidden',
    'error',
    `Connections to ${place} are forwarded by DNAT, so the smtp backend cannot know which MX a sender chose.`,
    'Set gate.backend = "nftables" and run the sidecar on this host, or run the MTA on the host\'s network.',
  );

function proxyRemark(program: string): Remark {
  const hides = HIDES.test(program);
  const harm =
    'Mail then gets no verdict, and every sender looks like the proxy, which mynetworks may trust.';
  const mend =
    program === 'docker-proxy'
      ? 'Leave Docker\'s "iptables" on. For IPv6, set "ip6tables" too and give the container an IPv6 network. Or use --network host.'
      : "Forward the port by DNAT, run the MTA on the host's network, or pass the sender on with the PROXY protocol.";
  return (place) =>
    hides || SPEAKS_PROXY_PROTOCOL.test(program)
      ? finding(
          'sender-hidden',
          hides ? 'error' : 'warning',
          `Connections to ${place} end at ${program}, which hides the sender from the MTA${hides ? '' : ' unless both use the PROXY protocol'}. ${harm}`,
          mend,
        )
      : skip(`cannot tell whether ${program}, which listens on ${place}, hides the sender from the MTA`);
}

function remarkOn(
  { gate }: Config,
  { forwarded, listener }: Path,
  proxyProtocol: boolean,
): Remark | undefined {
  if (forwarded) return gate.backend === 'smtp' ? mxHidden : undefined;
  const { programs = [] } = listener ?? {};
  // With socket activation, systemd holds the socket beside the program that serves it.
  const program = programs.find((name) => name !== 'systemd') ?? programs[0];
  const direct = !listener || programs.some((name) => MTAS.test(name) || RESERVES.test(name));
  const passedOn = proxyProtocol && SPEAKS_PROXY_PROTOCOL.test(program ?? '');
  if (forwarded === undefined && (gate.backend === 'smtp' || !(direct || passedOn)))
    return (place) => skip(`cannot tell whether connections to ${place} are forwarded by DNAT`);
  if (direct || passedOn) return undefined;
  return program ? proxyRemark(program) : (place) => skip(`cannot see which program listens on ${place}`);
}

/** `proxyProtocol`: this host's Postfix expects it. */
export function judgePaths(config: Config, paths: readonly Path[], proxyProtocol = false): Note[] {
  const groups = new Map<string, { remark: Remark; addresses: string[] }>();
  for (const path of paths) {
    const remark = remarkOn(config, path, proxyProtocol);
    if (!remark) continue;
    const key = JSON.stringify(remark(''));
    groups.set(key, { remark, addresses: [...(groups.get(key)?.addresses ?? []), path.address.text] });
  }
  return Array.from(groups.values(), ({ remark, addresses }) =>
    remark(`port ${config.gate.port} of ${addresses.join(', ')}`),
  );
}

async function expectsProxyProtocol(signal: AbortSignal): Promise<boolean> {
  const outputs = ['-n', '-P'].map((flag) => outputOf('postconf', [flag], signal).catch(() => ''));
  return /_upstream_proxy_protocol = haproxy$/m.test((await Promise.all(outputs)).join('\n'));
}

/** `sources` are the host's firewall tables. One that could not be read may hold a DNAT rule. */
export async function* checkContainers(
  { config, own, signal }: Site,
  sources: readonly Promise<readonly Table[]>[],
): AsyncGenerator<Note> {
  const { port } = config.gate;
  const read = await Promise.allSettled(sources);
  const tables = read.flatMap((source) => (source.status === 'fulfilled' ? source.value : []));
  const allRead = read.every(({ status }) => status === 'fulfilled');
  let listeners: Listener[] = [];
  try {
    listeners = parseListeners(await outputOf('ss', ['-Hltnp', `sport = :${port}`], signal));
  } catch (error) {
    yield skip(`cannot see whether a proxy listens on port ${port}: ${messageOf(error)}`);
  }
  const paths = own.map((address) => ({
    address,
    forwarded: anyOf([isForwarded(address, port, tables), allRead ? false : undefined]),
    listener: listenerAt(address, listeners),
  }));
  const proxied = listeners.some(({ programs }) => programs.some((name) => SPEAKS_PROXY_PROTOCOL.test(name)));
  const notes = judgePaths(config, paths, proxied && (await expectsProxyProtocol(signal)));
  // The firewall check has already said what it could not read.
  yield* notes.filter((note) => allRead || 'code' in note);
}
