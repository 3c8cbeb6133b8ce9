// The built command, as the sidecar runs it.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { Readable } from 'node:stream';
import { Packet } from 'dns2';
import { systemClock } from '../../../src/base/clock.js';
import { formatHostPort } from '../../../src/base/net/host-port.js';
import { parseEndpoint } from '../../../src/commands/publish/api.js';
import { readInput } from '../../../src/commands/publish/input.js';
import { ask } from '../../../src/daemon/control/socket.js';
import { Sidecar } from '../../../src/daemon/sidecar.js';
import { push } from '../../../src/mx/publish/push.js';
import { pool, scratch, testConfig, testLog } from '../../fixtures.js';
import { mx, respond, soa, useServer } from '../../mx/publish/server.js';
import { until } from '../../protocols/socket/client.js';
import { inputOf, KEYS, refusal, TOKEN, useCloudflare, useRoute53 } from './mocks.js';

describe('mxfallback publish', function () {
  this.timeout(90_000);
  const [cloudflare, route53, nameServer] = [useCloudflare(), useRoute53(), useServer()];

  function site(provider, { endpoint }, { publish = {}, ...changes } = {}) {
    const state_dir = scratch();
    const secrets = `CF_Token=${TOKEN}\naws_access_key_id=${KEYS.accessKeyId}\naws_secret_access_key=${KEYS.secretAccessKey}`;
    writeFileSync(join(state_dir, 'secrets'), secrets);
    const command = [
      process.execPath,
      resolve('dist/cli.js'),
      'publish',
      provider,
      '--credentials',
      'secrets',
      '--endpoint',
      endpoint,
    ];
    return testConfig(
      { state_dir, publish: { command, ...publish }, ...changes },
      join(state_dir, 'site.toml'),
    );
  }

  it("publishes the sidecar's set at Cloudflare, and knows its timeout", async () => {
    const set = { serial: 1, ttl: 600, names: ['mx2.example.test', 'mx1.example.test'] };
    const config = site('cloudflare', cloudflare, { tls_srv: true, publish: { timeout: '15s' } });
    await push(config, set, systemClock);
    assert.deepEqual(
      cloudflare.records.map(({ content, data }) => content ?? data.target),
      [...set.names, ...set.names],
    );
    cloudflare.faults = [() => refusal(429, 971, 'Wait', { 'retry-after': '16' })];
    await assert.rejects(
      push(config, set, systemClock),
      /ended with 1: mxfallback: example.test: .*rate limit/,
    );
  });

  it('carries a sidecar through its rotation at Route 53', async () => {
    const published = () => route53.sets['Z1 example.test. MX'] ?? [1, '5 old.example.test.'];
    nameServer.handle = (request) => {
      const [{ type }] = Packet.parse(request).questions;
      const [ttl, ...values] = published();
      const records = values
        .map((value) => value.slice(0, -1).split(' '))
        .map(([n, name]) => mx(Number(n), name, ttl));
      const answers = { 1: [{ type, ttl: 60, address: '192.0.2.10' }], 15: records }[type] ?? [];
      return respond(request, {
        answers,
        authorities: answers.length ? [] : [soa('example.test', 1, 1)],
        ra: 1,
      });
    };
    const address = formatHostPort(nameServer.address);
    const config = site('route53', route53, {
      mx: pool(4),
      rotation: { interval: '2s', ttl: '1s', grace: '1s' },
      resolver: { servers: [address] },
      policy: { listen: `unix:${join(scratch(), 'policy')}` },
      publish: { check: address },
    });
    const log = testLog();
    const sidecar = new Sidecar(config, { log });
    await sidecar.start();
    try {
      const hosts = () =>
        published()
          .slice(1)
          .map((value) => value.split(/[ .]/)[1])
          .sort()
          .join();
      for (const group of ['mx1,mx2', 'mx3,mx4', 'mx1,mx2']) await until(() => hosts() === group);
      assert.deepEqual((await ask(config, { command: 'status' })).problems, []);
      assert.deepEqual(
        log.lines.filter((line) => /^error|made\/up/.test(line)),
        [],
      );
    } finally {
      await sidecar.stop();
    }
  });

  it('refuses input that would empty a set or break out of a request', async () => {
    const read = (text) => readInput(Readable.from([Buffer.from(text)]));
    await assert.rejects(read(''), /must be an MX set, as JSON/);
    for (const changes of [{ mx: [] }, { srv: [] }, { ttl: -1 }, { domains: ['a</Name>.test'] }])
      await assert.rejects(read(JSON.stringify(inputOf([1], changes))), /is not an MX set/);
  });

  it('takes no endpoint that would get credentials in the clear', () => {
    for (const url of [
      'http://api.example.test',
      'http://127.example.test',
      'https://a:b@example.test',
      'example.test',
    ])
      assert.throws(() => parseEndpoint(url), /must be an https URL/);
    for (const url of ['https://api.example.test/v4', 'http://[::1]:81'])
      assert.equal(parseEndpoint(`${url}/`), url);
  });
});
