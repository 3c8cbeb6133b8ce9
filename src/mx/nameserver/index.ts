/** The authoritative DNS server: the pool's domains over UDP and TCP, and the primary of their secondaries. */
import type { Binder } from '../../base/net/listen.js';
import { isIP } from 'node:net';
import { formatHostPort } from '../../base/net/host-port.js';
import { listenError, type Endpoint, type Listener } from './endpoint.js';
import { Notifier } from './notify.js';
import type { ZoneSettings } from './pool.js';
import { createResponder, type Respond, type ResponderOptions } from './responder.js';
import { listenTcp, TCP_LIMITS, type TcpLimits } from './tcp.js';
import { listenUdp } from './udp.js';

export type { ZoneHost, ZoneSettings } from './pool.js';
export type { TcpLimits } from './tcp.js';

export interface DnsOptions extends Omit<ResponderOptions, 'onPublish'> {
  /**
   * Name each address. On a wildcard the kernel picks the source of a UDP response, and a client
   * discards one that comes from another address than it asked.
   */
  listen: readonly Endpoint[];
  binder?: Binder;
  tcpLimits?: Partial<TcpLimits>;
}

export interface DnsServer {
  /** In the order of `listen`, with port 0 replaced by the port taken. */
  addresses(): { host: string; port: number }[];
  /** Throws, and keeps the old zones, if the new ones cannot be encoded. */
  setZones(zones: ZoneSettings): void;
  /** Also ends open connections. It may be called again. */
  close(): Promise<void>;
}

/** A port that the kernel chose for TCP may be taken for UDP. */
const FREE_PORT_ATTEMPTS = 10;
/** A hidden primary gets no query that would make it notice a new MX set. */
const WATCH_MS = 200;

/** Listens on every endpoint, or rejects with nothing left listening. */
export async function startDns(options: DnsOptions): Promise<DnsServer> {
  const { listen, now = Date.now } = options;
  let zones = options.zones;
  let notifiers: Notifier[] = [];
  let watch: NodeJS.Timeout | undefined;
  const notify = (): void => notifiers.forEach((notifier) => notifier.notify(zones.domains));
  const { respond, refresh, ...responder } = createResponder({ ...options, onPublish: notify });
  const bound: (Listener & Endpoint)[] = [];
  let closed: Promise<unknown> | undefined;

  function stopNotifying(): void {
    clearInterval(watch);
    for (const notifier of notifiers.splice(0)) notifier.close();
  }

  function startNotifying(): void {
    if (closed || !zones.secondaries?.length) return;
    refresh();
    const onError = (message: string): void => options.onError(message);
    notifiers = zones.secondaries.map((secondary) => new Notifier(secondary, { listen, now, onError }));
    notify();
    watch = setInterval(refresh, WATCH_MS);
  }

  function setZones(next: ZoneSettings): void {
    if (next === zones) return;
    responder.setZones(next);
    zones = next;
    stopNotifying();
    startNotifying();
  }

  async function close(): Promise<void> {
    stopNotifying();
    await (closed ??= Promise.all(bound.map((listener) => listener.close())));
  }

  try {
    for (const endpoint of listen) {
      bound.push({ ...(await listenBoth(endpoint, respond, options)), host: endpoint.host });
    }
  } catch (error) {
    await close();
    throw error;
  }
  startNotifying();
  return { addresses: () => bound.map(({ host, port }) => ({ host, port })), setZones, close };
}

async function listenBoth(endpoint: Endpoint, respond: Respond, options: DnsOptions): Promise<Listener> {
  const where = formatHostPort(endpoint);
  if (isIP(endpoint.host) === 0) {
    throw new Error(
      `Cannot serve DNS on ${where}: the host is not an IP address. Put an address in dns.listen.`,
    );
  }
  const onError = (error: Error): void => options.onError(`DNS on ${where}: ${error.message}`);
  const limits = { ...TCP_LIMITS, ...options.tcpLimits };

  for (let attempt = 1; ; attempt++) {
    const tcp = await listenTcp(endpoint, respond, onError, limits, options.binder).catch(
      (error: unknown) => {
        throw listenError(endpoint, 'TCP', error);
      },
    );
    try {
      const udp = await listenUdp({ host: endpoint.host, port: tcp.port }, respond, onError, options.binder);
      return {
        port: tcp.port,
        async close() {
          await Promise.all([tcp.close(), udp.close()]);
        },
      };
    } catch (error) {
      await tcp.close();
      if (endpoint.port !== 0 || attempt === FREE_PORT_ATTEMPTS) throw listenError(endpoint, 'UDP', error);
    }
  }
}
