import assert from 'node:assert/strict';
import fc from 'fast-check';
import { askMx } from '../../../src/mx/publish/ask.js';
import { query } from '../nameserver/fixtures.js';
import { SEED } from '../../fixtures.js';
import { mx, respond, soa, useServer } from './server.js';

describe('asking one name server for the MX set', () => {
  const server = useServer();
  const answers = [mx(20, 'B.Example.Test', 90), mx(10, 'a.example.test')];
  const records = [
    { priority: 10, exchange: 'a.example.test' },
    { priority: 20, exchange: 'b.example.test' },
  ];
  const askWith = (handle, timeout = 10_000) => {
    server.handle = handle;
    return askMx(server.address, 'example.test', { timeout });
  };

  it('gives the records by preference and in lower case, with their longest TTL', async () => {
    const result = await askWith((request) => respond(request, { answers }));
    assert.deepEqual(result, { kind: 'answer', records, ttl: 90 });
  });

  it('asks again over TCP for a truncated answer', async () => {
    const result = await askWith((request, over) =>
      respond(request, over === 'udp' ? { tc: 1 } : { answers }),
    );
    assert.deepEqual(result.records, records);
  });

  it('asks again after a lost packet', async () => {
    let asked = 0;
    const result = await askWith((request) => asked++ > 0 && respond(request, { answers }), 3000);
    assert.deepEqual(result.records, records);
  });

  it('gives the negative TTL where there are no records', async () => {
    const result = await askWith((request) => respond(request, { authorities: [soa('example.test')] }));
    assert.deepEqual(result, { kind: 'answer', records: [], ttl: 300 });
  });

  const USELESS = {
    REFUSED: (request) => respond(request, { rcode: 5 }),
    'it is not authoritative': (request) => respond(request, { aa: 0, answers }),
    'the response is malformed': (request) =>
      respond(query('other.test', 15, { id: request.readUInt16BE(0) }), { answers }),
  };
  for (const [cause, handle] of Object.entries(USELESS)) {
    it(`fails with "${cause}"`, async () =>
      assert.deepEqual(await askWith(handle), { kind: 'failed', cause }));
  }

  it('ignores a response with another id', async () => {
    const other = (request) => respond(request, { id: request.readUInt16BE(0) ^ 1, answers });
    assert.deepEqual(await askWith(other, 100), { kind: 'failed', cause: 'timed out after 100ms' });
  });

  it('never takes a response that is cut short for a smaller set', async () => {
    const property = fc.asyncProperty(fc.integer({ min: 1, max: 50 }), async (cut) => {
      const { kind } = await askWith((request) => respond(request, { answers }).subarray(0, -cut));
      assert.equal(kind, 'failed');
    });
    await fc.assert(property, { ...SEED, numRuns: 40 });
  });
});
