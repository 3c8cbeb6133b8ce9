// Writes known senders and greylist triplets into a store, as a busy site would have gathered them.
import { hash } from 'node:crypto';
import { mkdirSync } from 'node:fs';
import { logTo } from '../../src/base/log.js';
import { openEnvironment } from '../../src/base/store/database.js';
import { DiskStore } from '../../src/base/store/disk.js';
import { optionsOf } from './options.js';

const { stateDir, count } = optionsOf<{ stateDir: string; count: number }>();
const LIFETIME = 86_400_000;
const store = new DiskStore(
  `${stateDir}.draft`,
  () => Infinity,
  logTo((_, message) => console.error(message)),
);
await store.open();
const [known, greylist] = [store.table<number>('known'), store.table<number>('greylist')];
for (let number = 0; number < count; number++) {
  const scattered = Math.imul(number, 0x9e3779b1) & 0xffffff;
  await known.set(
    `known_regular 10.${scattered >> 16}.${(scattered >> 8) & 255}.${scattered & 255}`,
    Date.now() + LIFETIME,
    LIFETIME,
  );
  await greylist.set(hash('sha256', `${number}`, 'base64url').slice(0, 20), Date.now(), LIFETIME);
}
await store.close();
// Such large commits leave half of the file free, which small ones over weeks would not.
const { root } = openEnvironment(`${stateDir}.draft/store`);
mkdirSync(`${stateDir}/store`, { recursive: true });
await root.backup(`${stateDir}/store`, true);
await root.close();
console.log('{}');
