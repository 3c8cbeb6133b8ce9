import assert from 'node:assert/strict';
import fc from 'fast-check';
import { cloudflare } from '../../../src/commands/publish/cloudflare.js';
import { publishAll } from '../../../src/commands/publish/command.js';
import { SEED } from '../../fixtures.js';
import { inputOf, refusal, TOKEN, useCloudflare } from './mocks.js';

describe('publishing at Cloudflare', () => {
  const api = useCloudflare();
  const publish = (input = inputOf([2, 1]), { token = TOKEN, time = 15_000 } = {}) =>
    publishAll(cloudflare(token, performance.now() + time, api.endpoint), input);
  const old = (n, changes = {}) => ({
    id: `old${n}`,
    name: 'example.test',
    type: 'MX',
    ttl: 1,
    priority: 5,
    content: `old${n}.test`,
    ...changes,
  });
  const mxSet = (name = 'example.test') =>
    api.records
      .filter((each) => each.name === name && each.type === 'MX')
      .map(({ priority, content }) => `${priority} ${content}`)
      .sort();
  const WANTED = ['10 mx2.example.test', '20 mx1.example.test'];
  const pass = (proper) => proper();

  it('replaces the MX and SRV sets in one batch, and touches nothing else even if the filter fails', async () => {
    const others = [old(8, { type: 'TXT' }), old(9, { name: 'sub.example.test' })];
    Object.assign(api, { ignoresFilter: true, records: [...others, old(1), old(2), old(3)] });
    const input = inputOf([2, 1], { withSrv: true });
    await publish(input).finally(() => (api.ignoresFilter = false));
    assert.deepEqual([mxSet(), api.records.slice(0, 2)], [WANTED, others]);
    const srv = api.records.filter(({ name }) => name === '_smtp-tls._tcp.example.test');
    assert.deepEqual(
      srv.map(({ data }) => data),
      input.srv,
    );
    await publish(input);
    assert.equal(api.writes().length, 1);
  });

  it('goes from any set to any other, and keeps as many records in place as it can', async () => {
    const hosts = fc.shuffledSubarray([1, 2, 3, 4], { minLength: 1 });
    const property = fc.asyncProperty(hosts, async (next) => {
      const before = api.records.map(({ id }) => id);
      await publish(inputOf(next));
      assert.deepEqual(
        mxSet(),
        next.map((n, index) => `${index + 1}0 mx${n}.example.test`),
      );
      assert.equal(
        api.records.filter(({ id }) => before.includes(id)).length,
        Math.min(before.length, next.length),
      );
    });
    await fc.assert(property, { ...SEED, numRuns: 25 });
  });

  it('reads every page, and changes nothing if one batch cannot do it', async () => {
    api.records = Array.from({ length: 201 }, (_, n) => old(n));
    await assert.rejects(publish(), /201 changes, and a batch holds 200/);
    assert.deepEqual(api.writes(), []);
    api.records.pop();
    await publish();
    assert.deepEqual(mxSet(), WANTED);
  });

  it('keeps the TTL within its bounds', async () => {
    for (const [ttl, stored] of [
      [1, 60],
      [61, 61],
      [100_000, 86_400],
    ]) {
      await publish(inputOf([1], { ttl }));
      assert.equal(api.records[0].ttl, stored);
    }
  });

  it('finds a parent zone, and goes on after a domain that has none', async () => {
    const domains = ['other.test', 'mail.example.test'];
    await assert.rejects(
      publish(inputOf([2, 1], { domains })),
      /^Error: other.test: no zone holds it[^\n]*$/,
    );
    assert.deepEqual(mxSet('mail.example.test'), WANTED);
  });

  it('tries again after a 429 and a 502', async () => {
    api.faults = [() => refusal(429, 971, 'Wait', { 'retry-after': '1' }), () => [502, '<html>']];
    await publish();
    assert.deepEqual(mxSet(), WANTED);
  });

  it('asks no more when Retry-After is past the timeout', async () => {
    api.faults = [() => refusal(429, 971, 'Wait', { 'retry-after': '300' })];
    await assert.rejects(publish(), /rate limit asks for a wait of \d+ s/);
    assert.equal(api.requests.length, 1);
  });

  it('does not repeat a batch whose answer was lost', async () => {
    api.faults = [pass, pass, (proper, request) => void (proper() && request.socket.destroy())];
    await publish();
    assert.deepEqual([mxSet(), api.writes().length], [WANTED, 1]);
  });

  it('gives up on silence', async () => {
    api.faults = [() => undefined];
    await assert.rejects(publish(undefined, { time: 300 }), /publish.timeout/);
  });

  it('takes no refusal, redirect or stray page for success, and hides the token', async () => {
    await assert.rejects(
      publish(undefined, { token: 'x'.repeat(40) }),
      /403: Invalid access token \(9109\).*DNS:Edit/,
    );
    for (const [answer, expected] of [
      [refusal(200, 1046, `locked\nfor ${TOKEN}`), /200: locked for \[hidden\] \(1046\)$/],
      [[307, '', { location: `${api.endpoint}/elsewhere` }], /307: not an answer/],
      [[200, '<html>'], /200: not an answer/],
    ]) {
      api.faults = [pass, pass, () => answer];
      await assert.rejects(publish(), expected);
    }
  });
});
