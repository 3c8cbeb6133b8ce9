// What the sidecar stores and reads again, and what its processes and nodes tell each other.
import assert from 'node:assert/strict';
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { summarise } from '../../../src/commands/report/summary.js';
import { Tally } from '../../../src/commands/report/tally.js';
import { decodeMessage, encodeMessage } from '../../../src/daemon/cluster/messages.js';
import { FORMAT_LINE } from '../../../src/daemon/journal/entry.js';
import { readJournal } from '../../../src/daemon/journal/reader.js';
import { Overrides } from '../../../src/daemon/overrides.js';
import * as checks from '../../../src/daemon/processes/gate/checks.js';
import { readProviderFile } from '../../../src/gate/lists/provider-file.js';
import { createSerials } from '../../../src/mx/nameserver/serials.js';
import { longestTtl, readMemory } from '../../../src/mx/publish/memory.js';
import { readSecret } from '../../../src/mx/rotation/secret.js';
import { testLog } from '../../../test/fixtures.js';
import { FOLDER, isPlainError, saved, type Targets } from '../target.js';

const AT = Date.UTC(2030, 0, 1);
const json = (...values: unknown[]): string[] => values.map((value) => JSON.stringify(value));
const ORDERS = [{ block: '192.0.2.0/24', side: 'deny', at: AT }];
const VISIT = { at: AT, client: '198.51.100.7', port: 40_000, mx: '192.0.2.10' };
mkdirSync(join(FOLDER, 'journal'), { recursive: true });

/** By a word that only that kind of file has. Each is true if the file was read. */
const STATE_FILES: Record<string, (bytes: Buffer) => unknown> = {
  providers: (bytes) => readProviderFile(saved('providers.json', bytes), testLog()).size,
  orders: (bytes) => saved('overrides.json', bytes) && new Overrides(FOLDER, testLog()).all().length,
  secret: (bytes) => saved('secret.json', bytes) && readSecret(FOLDER),
  cycle: (bytes) => saved('published.json', bytes) && longestTtl(readMemory(FOLDER)),
  serials(bytes) {
    saved('serials.json', bytes);
    const problems: string[] = [];
    const next = createSerials(
      FOLDER,
      () => AT,
      (problem) => problems.push(problem),
    );
    const serial = next(new Map([['example.test', 0]])).get('example.test')!;
    assert.equal(serial, serial >>> 0);
    return problems.length === 0;
  },
};

/** What the gate process goes on to write into nft's input or a netlink message. */
function assertPlain(value: unknown): void {
  if (typeof value === 'object')
    for (const part of value instanceof Map ? value : Object.values(value!)) assertPlain(part);
  else assert.match(String(value), /^[\w.:+-]+$/);
}

export const targets: Targets = {
  journal: {
    samples: json(
      { ...VISIT, event: 'drop', reason: 'primary' },
      { ...VISIT, event: 'connect', reason: 'fallback' },
      {
        ...VISIT,
        event: 'verdict',
        result: 'pass',
        reason: 'fallback',
        helo: 'a.test',
        name: 'a.test',
        from: 'a@a.test',
        to: 'b@example.test',
      },
      { ...VISIT, event: 'deferred', stage: 'greylist', reason: 'new', helo: '', name: 'unknown', from: '' },
    ),
    declared: (error) => error.message.startsWith('a newer release'),
    async run(bytes) {
      const tally = new Tally();
      const series = /drop|reset|connect/.test(bytes.toString()) ? 'gate' : 'smtp';
      saved(
        `journal/${series}-00000000000001.jsonl`,
        Buffer.concat([Buffer.from(`${FORMAT_LINE}\n`), bytes, Buffer.of(10)]),
      );
      let entries = 0;
      for await (const entry of readJournal(FOLDER, series)) {
        tally[series](entry);
        entries++;
      }
      JSON.stringify(summarise(tally, { kind: 'journal', name: 'journal', warnings: [] }, true));
      return entries;
    },
  },
  'state-files': {
    samples: json(
      {
        format: 1,
        providers: {
          'example.org': { updated: '2030-01-01T00:00:00Z', complete: true, ranges: ['8.8.8.0/24'] },
        },
      },
      { format: 1, orders: ORDERS },
      { format: 1, secret: 'ab'.repeat(32) },
      {
        format: 1,
        cycle: 'abc',
        offered: 1,
        live: [
          { set: 0, ttl: 600_000 },
          { set: 'foreign', ttl: 1 },
        ],
      },
      { format: 1, serials: { 'example.test': 7 } },
    ),
    run: (bytes) => Object.entries(STATE_FILES).find(([word]) => bytes.includes(word))?.[1](bytes),
  },
  'gate-checks': {
    samples: json(
      [
        'entries',
        [
          ['192.0.2.1', 1000],
          ['2001:db8::1', 0],
        ],
      ],
      [
        'roles',
        [
          ['192.0.2.10', { kind: 'primary', group: 0 }],
          ['192.0.2.11', { kind: 'secondary', group: 1, spared: 'store' }],
          ['::2', { kind: 'stale' }],
        ],
      ],
      [
        'lists',
        [
          [4, 'c0000200', 'c00002ff', 'deny'],
          [6, '1', 'ffff', 'local'],
        ],
      ],
      ['set', 'known_once'],
      ['port', 25],
      ['family', 6],
    ),
    declared: (error) =>
      isPlainError(error) || (error instanceof SyntaxError && error.message.includes('JSON')),
    run(bytes) {
      const request: unknown = JSON.parse(bytes.toString());
      const check =
        Array.isArray(request) && Object.entries(checks).find(([name]) => name === request[0])?.[1];
      if (typeof check !== 'function') return false;
      assertPlain(check(request[1]));
      return true;
    },
  },
  cluster: {
    samples: [
      {
        kind: 'beat',
        host: 'a',
        now: AT,
        addresses: ['192.0.2.10'],
        reporting: true,
        schedule: 'ab',
        publishes: true,
        unsettled: false,
        queried: [1],
      },
      { kind: 'hello' },
      { kind: 'orders', orders: ORDERS },
      { kind: 'senders', changes: [['known_once', '192.0.2.1', 1000]] },
    ].map((body) => encodeMessage('node', body)),
    run(bytes) {
      const message = decodeMessage(bytes.toString());
      if (message)
        assert.deepEqual(json(decodeMessage(encodeMessage(message.from, message.body))), json(message));
      return message;
    },
  },
};
