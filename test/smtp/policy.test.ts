import assert from 'node:assert/strict';
import { parseRequest } from '../../src/protocols/policy/request.js';
import { testSite } from './session/site.js';

const request = (attributes) =>
  parseRequest(
    Object.entries({
      request: 'smtpd_access_policy',
      protocol_state: 'RCPT',
      client_address: '198.51.100.7',
      client_port: 4000,
      server_address: '192.0.2.11',
      server_port: 25,
      instance: '1a.2b.3c.0',
      sender: 'a@sender.test',
      recipient: 'b@example.test',
      ...attributes,
    })
      .map((pair) => pair.join('='))
      .join('\n'),
  );
const PASS =
  'PREPEND X-MXFallback: pass; reason=fallback; client=198.51.100.7; mx=192.0.2.11; host=mx.example.test';

describe('the policy service', () => {
  it('prepends once for each message, with the verdict of the connection', async () => {
    const { policy } = await testSite();
    assert.match(await policy(request({ server_address: '192.0.2.10', client_port: 3999 })), /^450 4\.3\.2 /);
    const steps = [
      {},
      {},
      { protocol_state: 'DATA' },
      { protocol_state: 'END-OF-MESSAGE' },
      { instance: '1a.2b.3d.1' },
    ];
    const actions = [];
    for (const step of steps) actions.push(await policy(request(step)));
    assert.deepEqual(actions, [PASS, 'DUNNO', 'DUNNO', 'DUNNO', PASS]);
  });

  it("keeps a session, and the gate's decision on it, while another network floods both tables", async () => {
    const { policy, visit, gate, attempt } = await testSite();
    visit('198.51.100.7', 'primary');
    const mine = attempt('198.51.100.7', 'secondary');
    const ask = () => policy(request({ client_port: mine.clientPort }));
    assert.equal(await ask(), PASS);
    const flooder = request({ client_address: '198.18.0.1', server_port: 587 });
    for (let port = 1; port <= 25_000; port++) await policy({ ...flooder, client_port: `${port}` });
    for (let count = 0; count < 110_000; count++) gate.decide(attempt('198.18.0.1', 'tertiary'));
    assert.deepEqual([await ask(), gate.decide(mine).reason], ['DUNNO', 'fallback']);
  });

  describe('when a connection asks about another client', () => {
    const of = (smtpd, client_port, micros = 1, message = 0) =>
      request({ server_port: 587, client_port, instance: `${smtpd}.6b27a1c0.${micros}.${message}` });
    const remembers = async (policy, asked) => (await policy(asked)) === 'DUNNO';

    it('forgets the session that its smtpd had before', async () => {
      const { policy } = await testSite();
      for (const port of [4000, 4000, 4001]) await policy(of('1a', port));
      assert.deepEqual(
        [await remembers(policy, of('1a', 4001)), await remembers(policy, of('1a', 4000))],
        [true, false],
      );
    });

    it('keeps that of another smtpd, of another machine, and of a client that is not Postfix', async () => {
      const { policy, newPolicy } = await testSite();
      const foreign = (client_port) => request({ server_port: 587, client_port });
      const asked = [of('1a', 4000), of('1b', 4001), foreign(4002), foreign(4003), of('1c', 4004)];
      for (const each of asked) await policy(each);
      await newPolicy()(of('1c', 4005));
      for (const each of asked) assert.ok(await remembers(newPolicy(), each), each.client_port);
    });

    for (const message of [0, 1]) {
      it(`keeps a later session from the same port, which another smtpd first names at message ${message}`, async () => {
        const { policy, newPolicy } = await testSite();
        const [other, later] = [newPolicy(), of('1b', 4000, 2, message)];
        await policy(of('1a', 4000));
        await other(later);
        await policy(of('1a', 4001, 3));
        assert.ok(await remembers(other, later));
      });
    }
  });

  it('leaves a connection to the milter while that has it', async () => {
    const { policy, milterConnections } = await testSite();
    const release = milterConnections.claim('198.51.100.7', 4000);
    assert.equal(await policy(request({})), 'DUNNO');
    release();
    assert.match(await policy(request({})), /^450 /);
  });

  it('never holds a bounce to postmaster that it first hears of at DATA', async () => {
    const { policy, visit } = await testSite();
    visit('198.51.100.7', 'tertiary', 300_000);
    const late = { protocol_state: 'DATA', sender: '', recipient: 'postmaster@example.test' };
    assert.match(await policy(request(late)), /^PREPEND X-MXFallback: neutral; reason=retry/);
  });

  const unheld = {
    authenticated: { sasl_username: 'me' },
    local: { client_address: '127.0.0.1', server_address: '127.0.0.1' },
    unseen: { server_port: 587 },
  };
  for (const [reason, attributes] of Object.entries(unheld)) {
    it(`never holds mail that is ${reason}`, async () => {
      const { policy } = await testSite();
      assert.ok(
        (await policy(request(attributes))).startsWith(`PREPEND X-MXFallback: none; reason=${reason}; `),
      );
    });
  }

  it('names neither the client nor an inner address in mail that may leave the site', async () => {
    const { policy } = await testSite();
    const parts = async (attributes) => (await policy(request(attributes))).replace(/.*reason=\w+; /, '');
    assert.equal(await parts({ server_port: 465 }), 'mx=192.0.2.11; host=mx.example.test');
    assert.equal(await parts({ sasl_username: 'me', server_address: '10.0.0.1' }), 'host=mx.example.test');
  });

  it('does not leave the address of a user who logs in trapped, here or on other machines', async () => {
    const { policy, visit, site } = await testSite();
    const shared = [];
    site.sharePardon = ({ text }) => shared.push(text);
    await policy(request({ sasl_username: 'me' }));
    assert.equal(visit('198.51.100.7', 'primary', 'secondary'), '-primary fallback');
    assert.deepEqual(shared, ['198.51.100.7']);
  });

  it('does not take a client that a proxy hides for a local one', async () => {
    const { policy } = await testSite();
    assert.match(await policy(request({ client_address: 'unknown' })), /none; reason=unseen; mx=/);
  });

  it("applies the lists' name entries to confirmed names only", async () => {
    const { policy } = await testSite({}, { byName: (name) => (name === 'good.test' ? 'allow' : undefined) });
    assert.match(
      await policy(request({ client_name: 'unknown', reverse_client_name: 'good.test' })),
      /^450 /,
    );
    assert.match(
      await policy(request({ client_name: 'GOOD.test', client_port: 4001 })),
      /pass; reason=allowlist/,
    );
  });
});
