import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { examine } from '../../../src/commands/doctor/examine.js';
import { finding, skip } from '../../../src/commands/doctor/finding.js';
import { probe } from '../../../src/commands/doctor/probe.js';
import { outputOf } from '../../../src/commands/doctor/tool.js';
import { testConfig } from '../../fixtures.js';

describe('examine', () => {
  it('skips a check that hangs or fails, and keeps what it had found', async () => {
    const warning = finding('clock-drift', 'warning', 'a\u001b[2J\nb', 'c');
    const checks = [
      {
        name: 'hangs',
        async *run({ signal }) {
          yield warning;
          await outputOf('sleep', ['600'], signal).catch(() => new Promise(() => {}));
        },
      },
      { name: 'fails', run: () => assert.fail('no luck') },
      { name: 'harmless', run: () => [skip('nothing to see', 'note')] },
      { name: 'clean', run: () => [] },
      { name: 'idle', run: () => [], applies: () => false },
    ];
    assert.deepEqual(await examine('site.toml', testConfig(), { checks, deadline: 200 }), {
      ok: true,
      findings: [{ ...warning, check: 'hangs', message: 'a [2J b' }],
      skipped: [
        { check: 'hangs', reason: 'it did not end within 200ms', severity: 'warning' },
        { check: 'fails', reason: 'no luck', severity: 'warning' },
        { check: 'harmless', reason: 'nothing to see', severity: 'note' },
      ],
      warnings: 3,
      passed: ['clean'],
    });
  });
});

describe('the visit to the MTA', () => {
  for (const [greeting, cause] of [
    ['421 busy\r\n', 'it answered "421 busy"'],
    ['220-half', 'it hung up'],
    ['x'.repeat(20_000), 'its reply is too long'],
  ]) {
    it(`gives up when ${cause}`, async () => {
      const server = createServer((socket) => socket.on('error', () => {}).end(greeting)).listen(
        0,
        '127.0.0.1',
      );
      await once(server, 'listening');
      const address = { text: '127.0.0.1', name: 'mx.example.test' };
      const result = await probe(address, server.address().port, new AbortController().signal);
      server.close();
      assert.deepEqual(result, { kind: 'unfinished', cause });
    });
  }
});
