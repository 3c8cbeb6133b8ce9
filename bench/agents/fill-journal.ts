// Writes a journal over the last six days. Of every ten visitors nine are bots, and one sends a message.
import { logTo } from '../../src/base/log.js';
import { JournalWriter } from '../../src/daemon/journal/writer.js';
import { optionsOf } from './options.js';

const { stateDir, visitors } = optionsOf<{ stateDir: string; visitors: number }>();
const PERIOD = 6 * 86_400_000;
const start = Date.now() - PERIOD;
let at = start;
const parts = [
  () => ({ state_dir: stateDir, journal: { megabytes: 512, keep: 2 * PERIOD } }),
  { now: () => at, elapsed: () => at },
  logTo((_, message) => {
    throw new Error(message);
  }),
] as const;
const [gate, smtp] = [new JournalWriter('gate', ...parts), new JournalWriter('smtp', ...parts)];

for (let number = 0; number < visitors; number++) {
  at = start + Math.floor((PERIOD * number) / visitors);
  // Each address comes five times.
  const host = (number % (visitors / 5)) * 41;
  const client = `10.${(host >> 16) & 255}.${(host >> 8) & 255}.${host & 255}`;
  const connection = { client, port: 1024 + (number % 60_000), mx: '192.0.2.11' };
  for (const kind of ['drop', 'reset'] as const) gate.add(at, kind, { reason: 'primary', ...connection });
  if (number % 10 === 0) {
    gate.add(at, 'connect', { reason: 'fallback', ...connection });
    const [session, name] = [number.toString(36), `out.firm${host}.test`];
    const envelope = { session, name, helo: name, from: `a@firm${host}.test`, to: 'b@example.test' };
    smtp.add<'smtp'>(at, 'verdict', {
      result: 'pass',
      reason: 'fallback',
      ...connection,
      ...envelope,
      message: 1,
    });
    smtp.add<'queued'>(at, 'queued', { session, message: 1, queue_id: `4F${number}` });
  }
  if (number % 1000 === 0) await Promise.all([gate.flush(), smtp.flush()]);
}
await Promise.all([gate.flush(), smtp.flush()]);
console.log('{}');
