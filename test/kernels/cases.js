// The gate's rules against whichever kernel runs this. It needs a network namespace with no devices.
import assert from 'node:assert/strict';
import { after, afterEach, before, describe, it } from 'node:test';
import { parseAddress } from '../../dist/base/net/address.js';
import { parseCidr } from '../../dist/base/net/ranges.js';
import { INNER, mx, Rig, sh, until } from './rig.js';

const FALL_BACK = ['primary', 'secondary'];
const PASSED = 'reset:primary fallback';
const FAMILIES = [4, 6];
const rig = new Rig();
const remaining = (set, address) => rig.gate.sets.remaining(set, parseAddress(address));
/** A test that holds for a stranger of each family. */
const inBoth = (title, body) => {
  for (const family of FAMILIES) it(`${title} (IPv${family})`, () => body(rig.stranger(family), family));
};
/** Cases that share one gate. */
const withGate = (title, changes, body) =>
  describe(title, () => {
    before(() => rig.configure(changes));
    afterEach(() => assert.deepEqual(rig.faults.splice(0), []));
    after(() => rig.closeGate());
    body();
  });

describe('the gate', () => {
  before(() => rig.start());
  after(() => rig.stop());

  withGate('on several machines', { first_syn: 'drop', store: 'redis://192.0.2.5' }, () => {
    inBoth('drops parallel SYNs at the primary, and resets once the note has had its time', async (from) => {
      const both = await Promise.all([rig.visit(from, 'primary'), rig.visit(from, 'primary')]);
      assert.deepEqual(both, ['drop:primary', 'drop:primary']);
      await until(
        'the note to age',
        () => [...rig.gate.sets.entries(rig.specs.noteNews[0].travelling)].flat().length === 0,
      );
      assert.equal(await rig.visit(from, ...FALL_BACK), PASSED);
    });
  });

  withGate('as it comes', { first_syn: 'drop' }, () => {
    inBoth('admits a sender that falls back, and knows it from then on', async (from) => {
      assert.equal(await rig.visit(from, 'primary', ...FALL_BACK), `drop:primary ${PASSED}`);
      assert.equal(await rig.visit(from, 'primary', 'tertiary'), 'known known');
      assert.ok(remaining(rig.specs.known[2], from) > 34 * 86_400_000);
    });

    inBoth('traps a sender that breaks the order', async (from, family) => {
      assert.equal(await rig.visit(from, 'secondary', 'primary'), 'drop:secondary-first drop:trapped');
      assert.equal(
        await rig.visit(rig.stranger(family), 'tertiary', 'secondary'),
        'drop:tertiary drop:trapped',
      );
    });

    it('counts and lists what it has seen', async () => {
      assert.ok(rig.gate.refused().tertiary >= 2);
      assert.equal(await rig.gate.sets.size(rig.specs.trapped, 4), 2);
      assert.equal([...rig.gate.sets.entries(rig.specs.trapped)].flat().length, 4);
    });

    it('lets an element with a time-out of 1 to 3 ms expire', async () => {
      const [set] = rig.specs.known;
      const [lasting, ...brief] = [0, 1, 2, 3].map(() => rig.stranger(4));
      const entries = brief.map((address, index) => [parseAddress(address), index + 1]);
      rig.gate.sets.add(set, [[parseAddress(lasting), 3_600_000], ...entries]);
      const held = () => [...rig.gate.sets.entries(set)].flat().map(([{ text }]) => text);
      await until('the elements to expire', () => !held().some((address) => brief.includes(address)));
      assert.equal(await rig.visit(lasting, 'tertiary'), 'known');
      for (const address of brief) assert.equal(await rig.visit(address, 'tertiary'), 'drop:tertiary');
    });

    it('obeys lists of thousands, and a reload that changes them keeps known senders', async () => {
      const [known, ...listed] = [4, 4, 4, 6, 6].map((family) => rig.stranger(family));
      assert.equal(await rig.visit(known, ...FALL_BACK), 'drop:primary fallback');
      const many = Array.from({ length: 3000 }, (_, n) => `198.19.${n >> 7}.${(n % 128) * 2}`);
      await rig.configure({}, [
        ...listed.map((each, n) => [parseCidr(`${each}/${n < 2 ? 24 : 64}`), n % 2 ? 'deny' : 'allow']),
        ...many.map((each) => [parseCidr(each), 'allow']),
      ]);
      const outcomes = [];
      for (const from of [...listed, many.at(-1), '198.19.0.1', known])
        outcomes.push(await rig.visit(from, 'tertiary'));
      const both = ['allowlist', 'drop:denylist'];
      assert.deepEqual(outcomes, [...both, ...both, 'allowlist', 'drop:tertiary', 'known']);
      await rig.configure();
      assert.equal(await rig.visit(listed[0], 'tertiary'), 'drop:tertiary');
    });

    describe('before DNAT to another address and port', () => {
      before(() =>
        sh(`nft 'table inet forwarding { chain published { type nat hook prerouting priority -100;
          meta nfproto ipv4 tcp dport 25 dnat ip to ${INNER[4]}:${INNER.port};
          meta nfproto ipv6 tcp dport 25 dnat ip6 to [${INNER[6]}]:${INNER.port}; }; }'`),
      );
      after(() => sh('nft delete table inet forwarding'));

      inBoth('judges by the address that the sender chose', async (from, family) => {
        assert.equal(await rig.visit(from, ...FALL_BACK), PASSED);
        assert.equal(rig.verdicts.get(rig.port - 1).original.server.text, mx('secondary', family));
        assert.equal(await rig.visit(from, 'primary'), 'known');
        assert.equal(await rig.visit(rig.stranger(family), 'secondary'), 'drop:secondary-first');
      });
    });
  });

  withGate('with a short wait', { hold: '1s', rescue_after: '2s' }, () => {
    inBoth('rescues a sender that comes back to the primary', async (from) => {
      assert.equal(await rig.visit(from, 'primary'), 'reset:primary');
      await until('the wait to end', () => remaining(rig.specs.tickets.address.waiting, from) === 0);
      assert.equal(await rig.visit(from, 'primary'), 'retry');
    });
  });

  withGate('with small sets', { capacity: 2 }, () => {
    const bots = async (count) => {
      const outcomes = [];
      while (outcomes.length < count) outcomes.push(await rig.visit(rig.stranger(4), 'tertiary'));
      return outcomes;
    };

    it('admits whoever a full set has no room for', async () => {
      assert.deepEqual(await bots(3), ['drop:tertiary', 'drop:tertiary', 'overflow']);
    });

    it('has the new size once a reload raises gate.capacity', async () => {
      await rig.configure({ capacity: 6 });
      assert.match(sh('nft list set inet mxfallback trapped_v4'), /\bsize 6\b/);
      // The two from before are still there.
      assert.deepEqual(await bots(5), [...Array(4).fill('drop:tertiary'), 'overflow']);
    });
  });

  withGate('with a short lease', { lease: '3s' }, () => {
    const connects = async (from) => {
      const port = rig.connect(from, 'tertiary');
      await until('a connection or a refusal', () => rig.verdicts.has(port) || rig.reports.has(port));
      return (rig.reports.get(port)?.kind ?? 'connect') === 'connect';
    };

    it('opens and shuts on order', async () => {
      rig.gate.setOpen(true);
      assert.equal(await rig.visit(rig.stranger(4), 'tertiary'), 'gate');
      rig.gate.setOpen(false);
      assert.equal(await rig.visit(rig.stranger(4), 'tertiary'), 'drop:tertiary');
    });

    it('opens by itself when the lease is no longer renewed', async (test) => {
      test.mock.method(rig.gate.sets, 'lease', () => {});
      await until('the gate to open', () => connects(rig.stranger(6)));
      test.mock.restoreAll();
      await until('the gate to shut', async () => !(await connects(rig.stranger(6))));
    });
  });

  it('leaves no rules behind', () => assert.equal(sh('nft list tables'), ''));
});
