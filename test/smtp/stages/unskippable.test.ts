import assert from 'node:assert/strict';
import { setImmediate } from 'node:timers/promises';
import { MAX_IN_FLIGHT, NO_ROOM } from '../../../src/protocols/dns/servers.js';
import { LOOKUPS_OF, LookupShares } from '../../../src/smtp/stages/lookup-shares.js';
import { unskippable } from '../../../src/smtp/stages/unskippable.js';
import { testClock } from '../../fixtures.js';
import { fakeResolver } from '../../protocols/dns/fake.js';
import { authSite, COVERED, dmarc, KEY, signature, txt } from './authentication/site.js';
import { codes, passingSite, users } from './throttling/sender.js';

const FROM = 'From: a@bank.test';
const ZONE = { 'bank.test': txt('v=spf1 -all'), '_dmarc.bank.test': dmarc('p=reject') };

/** Has as much room as the real one. Names under slow.test wait until `release`, and when it is dead all fail. */
function slowResolver(zone, { dead = false } = {}) {
  const [known, waiting] = [fakeResolver(zone), []];
  const failed = (cause) => ({ kind: 'failed', cause });
  return {
    waiting,
    release: () => waiting.splice(0).forEach((resolve) => resolve(failed('timed out'))),
    async lookup(name, type) {
      if (waiting.length >= MAX_IN_FLIGHT) return failed(NO_ROOM);
      if (name.endsWith('slow.test') && !zone[name]) return new Promise((resolve) => waiting.push(resolve));
      return dead ? failed('timed out') : known.lookup(name, type);
    },
  };
}

/** Returns the codes for a forger in the flooding network, in another, and in the first once it is over. */
async function duringFlood(changes, { dead = false, floodFrom = () => '198.18.0.1' } = {}) {
  const resolver = slowResolver(ZONE, { dead });
  const { mail } = await passingSite(changes, { resolver });
  const flood = Array.from({ length: 600 }, (_, n) =>
    mail({ from: floodFrom(n), sender: `a@${n}.slow.test` }),
  );
  await setImmediate();
  const forge = (from) => mail({ from, sender: 'a@bank.test', to: users(2) });
  const [held, during] = [resolver.waiting.length, [await forge('198.18.0.2'), await forge('198.51.100.7')]];
  resolver.release();
  await Promise.all(flood);
  return [held, ...during, await forge('198.18.0.2')];
}

describe("a sender's slow DNS", () => {
  const authentication = { spf_fail: 'reject', deadline: '8s' };
  const sender_domain = { action: 'reject', deadline: '8s' };

  it('takes only its share of the lookups, past which its mail is deferred', async () => {
    assert.deepEqual(await duringFlood({ authentication }), [
      LOOKUPS_OF.owner,
      '451 451',
      '550 550',
      '550 550',
    ]);
  });

  it('takes only its share of the envelope lookups, and holds no other network up', async () => {
    assert.deepEqual(await duringFlood({ sender_domain }), [
      LOOKUPS_OF.owner,
      '451 451',
      '550 550',
      '550 550',
    ]);
  });

  it('skips no envelope check by filling the resolver from many networks', async () => {
    const floodFrom = (n) => (n % 2 ? `198.18.${n % 16}.1` : `2001:db8:${n % 16}::1`);
    assert.deepEqual(await duringFlood({ sender_domain }, { floodFrom }), [
      MAX_IN_FLIGHT,
      '451 451',
      '451 451',
      '550 550',
    ]);
  });

  it('defers nothing with a dead resolver, in observe mode, or where no check would refuse', async () => {
    for (const [changes, options] of [
      [{ authentication }, { dead: true }],
      [{ sender_domain }, { dead: true }],
      [{ authentication, mode: 'observe' }],
      [{ authentication: { deadline: '8s' } }],
    ]) {
      assert.deepEqual((await duringFlood(changes, options)).slice(1), Array(3).fill('250 250'));
    }
  });

  for (const [what, zone, headers] of [
    ['SPF record and key', {}, [signature('slow.test', FROM)]],
    ['DMARC record', { 'slow.test': COVERED, 's._domainkey.slow.test': KEY }, [signature('slow.test', FROM)]],
  ]) {
    it(`does not hide another domain's DMARC failure behind its own ${what}`, async () => {
      const { offer } = await authSite(slowResolver({ ...ZONE, ...zone }), {
        dmarc_reject: 'reject',
        deadline: '1s',
      });
      const { code, header } = await offer([...headers, FROM], { sender: 'a@slow.test' });
      assert.equal(code, 550, header);
    });
  }
});

describe('content that keeps a refusing check from finishing', () => {
  const faults = { throws: () => assert.fail('broken'), stalls: () => new Promise(() => {}) };
  for (const [fault, hook] of [
    ['throws', 'header'],
    ['throws', 'body'],
    ['stalls', 'body'],
    ['throws', 'end'],
    ['stalls', 'end'],
  ]) {
    it(`is deferred when ${hook} ${fault}`, async () => {
      const clock = testClock();
      const rules = { action: 'reject', deadline: 100, verdicts: ['pass'], exempt_recipients: [] };
      const stage = {
        name: 'reader',
        rules,
        prepare() {},
        content: () => ({ end() {}, [hook]: faults[fault] }),
      };
      const stages = [unskippable(stage, new LookupShares(fakeResolver({}), clock, 'example.test'), clock)];
      const session = (await passingSite({}, { stages })).open();
      assert.equal(await codes(session, users(1)), '250');
      const run = session.content();
      run.header({ name: 'Subject', value: '', raw: Buffer.from('Subject:\r\n') });
      await run.body(Buffer.from('Hello.\r\n'));
      assert.equal(session.conclude(await run.end())?.code, 451);
    });
  }
});
