/** The layout of the store on disk: one LMDB environment, with a database for each table. */
import type { Database, RootDatabase } from 'lmdb';
import { loadLmdb } from './lmdb.js';
import { type TableName, TABLES } from './store.js';

/** Raise this, and migrate, whenever an older release could misread what a newer one writes. */
export const FORMAT = 1;

export interface Environment {
  readonly root: RootDatabase;
  readonly meta: Database<string, string>;
  readonly tables: Readonly<Record<TableName, Database<string, string>>>;
}

export function openEnvironment(path: string): Environment {
  const { open } = loadLmdb();
  // Without overlapping syncs, a commit that has returned is safe from a power cut too.
  // A batch that LMDB starts by itself fails with a rejection that nobody can handle, so we start ours.
  const root = open({ path, noSubdir: false, maxDbs: 32, overlappingSync: false, eventTurnBatching: false });
  const database = (name: string): Database<string, string> => root.openDB({ name, encoding: 'string' });
  const tables = Object.fromEntries(TABLES.map((name) => [name, database(name)]));
  return { root, meta: database('meta'), tables: tables as Environment['tables'] };
}

/** How `probe.js` ends. Any other end, a crash above all, means damage. */
export const PROBE = { sound: 0, newer: 3 } as const;
