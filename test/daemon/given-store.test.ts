// The sidecar with a library user's Keyv store.
import assert from 'node:assert/strict';
import { EventEmitter, once } from 'node:events';
import { existsSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { Keyv } from 'keyv';
import { KeyvFile } from 'keyv-file';
import { ask } from '../../src/daemon/control/socket.js';
import { Sidecar } from '../../src/index.js';
import { MINUTE, scratch, testClock, testConfig, testLog } from '../fixtures.js';
import { waitFor } from '../lab/harness/wait.js';

const [PRIMARY, SECONDARY] = ['192.0.2.10', '192.0.2.11'];
const [KNOWN, TICKETED, GREYLISTED, STRANGER] = [1, 2, 3, 4].map((net) => `198.18.${net}.7`);

/** An adapter that cannot list, and whose methods can be replaced. */
function plainAdapter() {
  const map = new Map();
  const methods = ['get', 'set', 'delete', 'clear'].map((name) => [
    name,
    async (...args) => map[name](...args),
  ]);
  return Object.assign(new EventEmitter(), Object.fromEntries(methods));
}

describe("the sidecar with a user's store", () => {
  let sidecar, clock, state_dir;
  let port = 40_000;
  const status = () => ask({ state_dir }, { command: 'status' });
  const problems = async () => (await status()).problems.join('\n');

  async function start(store, changes = {}) {
    state_dir = scratch();
    const policy = { listen: `unix:${join(state_dir, 'policy')}` };
    sidecar = new Sidecar(testConfig({ state_dir, policy, greylist: {}, ...changes }), {
      log: testLog(),
      clock,
      store,
    });
    await sidecar.start();
  }

  async function rcpt(client, server) {
    const socket = connect(join(state_dir, 'policy'));
    socket.write(
      `request=smtpd_access_policy\nprotocol_state=RCPT\nclient_address=${client}\nclient_port=${++port}\n` +
        `server_address=${server}\nserver_port=25\nsender=a@sender.test\nrecipient=b@example.test\n\n`,
    );
    const [reply] = await once(socket, 'data');
    socket.destroy();
    return String(reply);
  }

  /** The answer to a sender that was refused, and comes back after the wait. */
  async function retry(client) {
    await rcpt(client, PRIMARY);
    clock.pass(6 * MINUTE);
    return rcpt(client, PRIMARY);
  }

  beforeEach(() => void (clock = testClock(Date.now())));
  afterEach(() => sidecar.stop());

  const map = () => new Map([['theirs', { not: 'ours' }]]);
  for (const [name, [place, open]] of Object.entries({
    'a Map': [map, (held) => held],
    'a Keyv': [() => new Map(), (store) => new Keyv({ store, namespace: 'site' })],
    'keyv-file': [
      () => join(scratch(), 'keyv.json'),
      (filename) => new KeyvFile({ filename, writeDelay: 1 }),
    ],
  })) {
    it(`keeps known senders, tickets and the greylist through a restart, in ${name}`, async () => {
      const held = place();
      await start(open(held));
      await rcpt(KNOWN, PRIMARY);
      assert.match(await rcpt(KNOWN, SECONDARY), /reason=fallback/);
      assert.match(await retry(GREYLISTED), /Greylisted/);
      await rcpt(TICKETED, PRIMARY);
      await sidecar.stop();
      assert.equal(existsSync(join(state_dir, 'store')), false);

      clock.pass(6 * MINUTE);
      await start(open(held));
      assert.deepEqual([await problems(), (await status()).store.greylist], ['', 1]);
      assert.match(await rcpt(KNOWN, SECONDARY), /reason=known/);
      assert.match(await rcpt(TICKETED, PRIMARY), /Greylisted/);
      assert.match(await rcpt(GREYLISTED, PRIMARY), /PREPEND .*reason=retry/);
      assert.match(await rcpt(STRANGER, SECONDARY), /^action=450 /);
    });
  }

  it('spares senders that it cannot restore, and still greylists, if the store cannot list', async () => {
    await start(plainAdapter());
    assert.match(await problems(), /cannot list its records: it has no iterator/);
    assert.match(await rcpt(STRANGER, SECONDARY), /PREPEND .*reason=store/);
    assert.match(await retry(GREYLISTED), /Greylisted/);
  });

  const boom = () => assert.fail('boom');
  const hang = () => new Promise(() => {});
  for (const [name, [broken, cause, wrap = (store) => store]] of Object.entries({
    throws: [{ get: boom, set: boom }, /boom/],
    hangs: [{ get: hang, set: hang }, /no answer within 2 s/],
    'is a Keyv that hides failed writes': [{ set: boom }, /it refused a write/, (store) => new Keyv(store)],
  })) {
    it(`lets mail through and says so, once the store ${name}`, async () => {
      const store = plainAdapter();
      await start(wrap(store));
      await rcpt(GREYLISTED, PRIMARY);
      clock.pass(6 * MINUTE);
      Object.assign(store, broken);
      assert.match(await rcpt(GREYLISTED, PRIMARY), /^action=PREPEND /);
      assert.match(await problems(), new RegExp(`the store cannot be used: ${cause.source}`));
    });
  }

  it('finds that a Keyv hides failed reads, and that it has recovered', async () => {
    const store = plainAdapter();
    const { get } = store;
    await start(new Keyv(Object.assign(store, { get: boom })));
    assert.match(await problems(), /cannot be used: it does not give back what was written/);
    assert.match(await retry(GREYLISTED), /^action=PREPEND /);
    store.get = get;
    await waitFor('the recovery', async () => !(await problems()).includes('cannot be used'));
    assert.match(await retry(TICKETED), /Greylisted/);
  });

  it('starts, and spares senders, if the listing hangs', async () => {
    await start(
      Object.assign(plainAdapter(), {
        async *iterator() {
          yield await hang();
        },
      }),
    );
    assert.match(await problems(), /cannot list its records: no answer/);
    assert.match(await rcpt(STRANGER, SECONDARY), /PREPEND .*reason=store/);
  });

  it('keeps a Map within store_capacity, and clears what has expired', async () => {
    const store = new Map();
    const greylist = { verdicts: ['pass'], delay: '1s', retry_window: '1s' };
    const triplets = () => [...store.keys()].filter((key) => key.startsWith('mxfallback:greylist:')).length;
    await start(store, { store_capacity: 1, greylist });
    for (const client of [KNOWN, STRANGER]) {
      await rcpt(client, PRIMARY);
      assert.match(await rcpt(client, SECONDARY), /Greylisted/);
    }
    assert.equal(triplets(), 1);
    await waitFor('the sweep', () => triplets() === 0);
  });

  it('refuses what is no store', async () => {
    await assert.rejects(start({ get() {} }), /store must be a Keyv.*lacks set, delete/);
  });
});
