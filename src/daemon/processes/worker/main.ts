/** The worker's entry. The gate process starts it with the name, the uid and the gid of its user. */
import { keepHeapSmall } from '../../heap.js';
import { failureOf } from '../failure.js';
import { GateLink } from './link.js';
import { becomeUser } from './privileges.js';

keepHeapSmall();
const link = new GateLink();
// A terminal signals both processes, and the gate passes reloads on. SIGUSR1 would open Node's inspector.
for (const signal of ['SIGHUP', 'SIGINT', 'SIGUSR1']) process.on(signal, () => {});
const stopped = new Promise<string>((resolve) => {
  link.on('stop', ({ signal }) => resolve(signal));
  process.on('SIGTERM', resolve).on('disconnect', () => resolve('none'));
});

try {
  const [name = '', uid, gid] = process.argv.slice(2);
  becomeUser(name, Number(uid), Number(gid));
  await (await import('./run.js')).runWorker(link, stopped);
} catch (error) {
  await link.tell({ kind: 'failed', failure: failureOf(error) });
  process.exitCode = 1;
}
// The channel would keep us alive.
process.channel?.unref();
