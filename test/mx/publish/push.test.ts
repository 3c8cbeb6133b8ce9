import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { systemClock } from '../../../src/base/clock.js';
import { verifyRequest } from '../../../src/protocols/dns/tsig.js';
import { formatHostPort } from '../../../src/base/net/host-port.js';
import { push } from '../../../src/mx/publish/push.js';
import { scratch, testConfig } from '../../fixtures.js';
import { respond, soa, useServer } from './server.js';

const SET = { serial: 1, ttl: 600, names: ['mx2.example.test', 'mx1.example.test'] };
const domains = ['example.test', 'second.test'];

describe('pushing by a command', () => {
  it('gives the set as JSON and in the environment', async () => {
    const folder = scratch();
    const command =
      'cat >input; echo "$MXFALLBACK_DOMAINS/$MXFALLBACK_MX/$MXFALLBACK_TTL/$MXFALLBACK_TLS_SRV" >env';
    await push(testConfig({ domains, publish: { command } }, join(folder, 'site.toml')), SET, systemClock);
    const mx = SET.names.map((exchange, index) => ({ priority: [10, 20][index], exchange }));
    assert.deepEqual(JSON.parse(readFileSync(join(folder, 'input'), 'utf8')), { domains, ttl: 600, mx });
    const env = 'example.test second.test/mx2.example.test mx1.example.test/600/\n';
    assert.equal(readFileSync(join(folder, 'env'), 'utf8'), env);
  });

  it('fails with what the command wrote', async () => {
    const config = testConfig({ publish: { command: 'echo no token >&2; exit 3' } });
    await assert.rejects(push(config, SET, systemClock), /ended with 3: no token/);
  });
});

describe('pushing by updates', () => {
  const server = useServer();
  const key = { name: 'update-key', secret: 'c2VjcmV0c2VjcmV0' };
  const configWith = (key) =>
    testConfig({ domains, publish: { server: formatHostPort(server.address), key } });

  /** `outcome` gives the response's header for an update, and whether it is signed. */
  function pushTo(outcome, ownKey = key) {
    server.handle = (request, over) => {
      if (over === 'udp') return respond(request, { authorities: [soa('test')] });
      const verdict = verifyRequest(request, [configWith(key).publish.key], Date.now());
      const { rcode = verdict.rcode ?? 0, signed = true } = outcome(request);
      const response = respond(request, { rcode });
      return signed ? verdict.sign(response, Date.now()) : response;
    };
    return push(configWith(ownKey), SET, systemClock);
  }

  it('updates the other domains when one is refused, and says what to do', async () => {
    let applied = 0;
    const outcome = (request) => (request.includes('second') ? { rcode: 5 } : (applied++, {}));
    await assert.rejects(pushTo(outcome), /cannot update second.test at 127.0.0.1:\d+: REFUSED: Let the key/);
    assert.equal(applied, 1);
  });

  it('does not believe an unsigned success', async () => {
    await assert.rejects(
      pushTo(() => ({ signed: false })),
      /not signed/,
    );
  });

  it('names a wrong secret', async () => {
    await assert.rejects(
      pushTo(() => ({}), { ...key, secret: 'b3RoZXI=' }),
      /NOTAUTH.*same secret/,
    );
  });
});
