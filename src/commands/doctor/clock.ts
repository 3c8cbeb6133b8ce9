/** Whether this machine's clock agrees with the others that work out the same rotation. */
import type { StoreUrl } from '../../config/sections/store.js';
import { connectionFault, tlsOptions } from '../../daemon/cluster/tls.js';
import type { Config } from '../../config/schema.js';
import { publishes } from '../../config/publishing.js';
import { marginsOf } from '../../mx/rotation/margins.js';
import { finding, type Note, skip } from './finding.js';
import type { Site } from './site.js';

const NOTICEABLE = 1000;
const REDIS_TIMEOUT = 3000;
const TIME_ERROR = 5;
const MEND = 'Run an NTP client, such as chrony or systemd-timesyncd, on every machine of the site.';

/** A machine that both publishes and gates agrees with itself, whatever the time. */
export function clockMatters(config: Config): boolean {
  if (config.store) return true;
  const alone = publishes(config) && config.gate.backend !== 'none';
  return config.rotation !== undefined && !alone;
}

async function kernelIsSynchronised(): Promise<boolean> {
  const { default: koffi } = await import('koffi');
  const adjtimex = koffi.load(null).func('int adjtimex(void *)') as (timex: Buffer) => number;
  // With no mode bit set, the call only reads.
  const state = adjtimex(Buffer.alloc(512));
  if (state < 0) throw new Error("cannot read the kernel's clock state");
  return state !== TIME_ERROR;
}

/** Milliseconds by which Redis is ahead for certain, whatever the round trip took. */
async function redisDrift(store: StoreUrl): Promise<number> {
  const { createClient } = await import('@redis/client');
  const socket = {
    ...tlsOptions(store),
    reconnectStrategy: false,
    connectTimeout: REDIS_TIMEOUT,
    socketTimeout: REDIS_TIMEOUT,
  } as const;
  const client = createClient({ url: store.url, socket, disableClientInfo: true }).on('error', () => {});
  try {
    await client.connect();
    const asked = Date.now();
    const [seconds, micros] = await client.sendCommand<[string, string]>(['TIME']);
    const theirs = Number(seconds) * 1000 + Number(micros) / 1000;
    return theirs - Math.min(Math.max(theirs, asked), Date.now());
  } finally {
    if (client.isOpen) client.destroy();
  }
}

function* compare(other: string, drift: number, tolerance: number): Generator<Note> {
  if (Math.abs(drift) <= NOTICEABLE) return;
  const how = `${Math.round(Math.abs(drift) / 1000)} s ${drift > 0 ? 'ahead of' : 'behind'}`;
  const severity = Math.abs(drift) > tolerance ? 'error' : 'warning';
  yield finding('clock-drift', severity, `The clock of ${other} is ${how} this machine's.`, MEND);
}

export async function* checkClock(
  { config, sidecar }: Site,
  isSynchronised = kernelIsSynchronised,
): AsyncGenerator<Note> {
  let measured = false;
  if (config.store) {
    const [state, redis] = await Promise.all([sidecar(), redisDrift(config.store).catch(connectionFault)]);
    const nodes = state.kind === 'running' ? (state.status.nodes ?? []).filter(({ silent }) => !silent) : [];
    if (nodes.length === 0 && config.rotation) {
      const why =
        state.kind === 'running'
          ? 'none reports to the sidecar'
          : state.kind === 'stopped'
            ? 'the sidecar is stopped'
            : state.cause;
      yield skip(
        `the other nodes' clocks were not compared: ${why}`,
        state.kind === 'unknown' ? 'warning' : 'note',
      );
    }
    const tolerance = config.rotation ? marginsOf(config).tolerance : Infinity;
    for (const { host, drift_seconds } of nodes) yield* compare(host, drift_seconds * 1000, tolerance);
    // No role depends on Redis's clock, so it is only a witness.
    if (typeof redis === 'number') yield* compare(config.store.shown, redis, Infinity);
    else yield skip(`cannot ask ${config.store.shown} for the time: ${redis}`);
    measured = nodes.length > 0 || typeof redis === 'number';
  }
  // A guest whose host keeps its time looks unsynchronised, so a measurement outranks this.
  if (measured || (await isSynchronised())) return;
  const message = 'Nothing keeps this clock synchronised, and other machines must agree with it.';
  yield finding('clock-unsynchronised', 'warning', message, MEND);
}
