// Memory at rest.
import { setTimeout as sleep } from 'node:timers/promises';
import { addSite } from '../../test/lab/harness/index.js';
import { inLab, residentMegabytes } from '../lab-run.js';
import { nodeOfItsOwn, serve } from '../serve.js';
import { AS_INIT } from './as-init.js';
import { type Row, takeTurns } from './row.js';

/** Long enough for V8 to give back what only the start needed. */
const SETTLED_AFTER = 20_000;

const atRest = (): Promise<number> =>
  inLab(async (lab, disk) => {
    const node = nodeOfItsOwn(disk);
    const { pid } = await serve(await addSite(lab), disk, { ...AS_INIT, policy: undefined }, node);
    await sleep(SETTLED_AFTER);
    return residentMegabytes(pid);
  });

export async function memoryRows(): Promise<Row[]> {
  const { results } = await takeTurns({ results: atRest });
  const work = 'Memory at rest, both processes, by PSS';
  return [{ work, ours: '', peer: '', results, unit: ' MB', target: { most: 110 } }];
}
