/**
 * A program that reads the whole store and writes to it once. LMDB trusts its file, so damage can crash
 * whoever opens it; that must be this process and not the sidecar.
 */
import { FORMAT, openEnvironment, PROBE } from './database.js';

const { root, meta, tables } = openEnvironment(process.argv[2] ?? '');
const format = Number(meta.get('format') ?? FORMAT);
if (format > FORMAT) process.exit(PROBE.newer);
if (format !== FORMAT) throw new Error('the format version is unreadable');
for (const [name, table] of Object.entries(tables)) {
  let read = 0;
  for (const { value } of table.getRange()) if (typeof value === 'string') read++;
  if (read !== (table.getStats() as { entryCount: number }).entryCount)
    throw new Error(`${name} has lost entries`);
}
meta.putSync('format', String(FORMAT));
await root.close();
