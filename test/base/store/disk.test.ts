import assert from 'node:assert/strict';
import { existsSync, readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { openEnvironment } from '../../../src/base/store/database.js';
import { DiskStore } from '../../../src/base/store/disk.js';
import { HOUR, scratch, testLog } from '../../fixtures.js';
import { waitFor } from '../../lab/harness/wait.js';

describe('the disk store', () => {
  const stores = [];
  afterEach(() => Promise.all(stores.splice(0).map((store) => store.close())));

  async function open(folder, capacity = 1e6) {
    const log = testLog();
    const store = new DiskStore(folder, () => capacity, log);
    stores.push(store);
    await store.open();
    return { store, log, table: store.table('greylist') };
  }

  async function filled() {
    const folder = scratch();
    const { store, table } = await open(folder);
    for (let index = 0; index < 2500; index++) await table.set(`key ${index}`, index, HOUR);
    await store.close();
    return folder;
  }

  it('keeps every entry across a restart, and each table apart', async () => {
    const { store, table } = await open(await filled());
    await table.delete('key 0');
    const values = [];
    for await (const batch of table.entries()) values.push(...batch.map(([, value]) => value));
    assert.deepEqual([values.length, new Set(values).size, await table.get('key 7')], [2499, 2499, 7]);
    assert.equal(await store.table('known').get('key 7'), undefined);
  });

  it('refuses a new key when full, and has room again once entries expire', async () => {
    const { store, table } = await open(scratch(), 2);
    await table.set('lasting', 1, HOUR);
    await table.set('brief', 1, 300);
    await assert.rejects(table.set('third', 1, HOUR), /greylist is full; raise store_capacity/);
    await table.set('lasting', 2, HOUR);
    await waitFor('the sweep', () => store.sizes().greylist === 1);
    await table.set('third', 3, HOUR);
    assert.deepEqual(
      [await table.get('lasting'), await table.get('brief'), await table.get('third')],
      [2, undefined, 3],
    );
  });

  const damages = {
    'is not a database': (file) => writeFileSync(file, 'x'.repeat(50_000)),
    'is cut short': (file) => truncateSync(file, 20_000),
    'has overwritten pages': (file) => writeFileSync(file, readFileSync(file).fill(0xa5, 16_384)),
  };
  for (const [what, damage] of Object.entries(damages)) {
    it(`sets aside a file that ${what}, and works on`, async () => {
      const folder = await filled();
      damage(join(folder, 'store/data.mdb'));
      const { log, table } = await open(folder);
      assert.match(log.lines.join('\n'), /^error the store is damaged; set aside.*store\.damaged$/);
      assert.ok(existsSync(join(folder, 'store.damaged/data.mdb')));
      await table.set('new', 1, HOUR);
      assert.deepEqual([await table.get('new'), await table.get('key 7')], [1, undefined]);
    });
  }

  it('leaves the store of a newer release untouched', async () => {
    const folder = await filled();
    const { root, meta } = openEnvironment(join(folder, 'store'));
    assert.equal(meta.get('format'), '1');
    await meta.put('format', '2');
    await root.close();
    const before = readFileSync(join(folder, 'store/data.mdb'));
    const { log, table } = await open(folder);
    assert.match(log.lines[0], /a newer release of mxfallback wrote it/);
    await assert.rejects(table.get('key 7'), /cannot be used/);
    assert.deepEqual(readFileSync(join(folder, 'store/data.mdb')), before);
  });
});
