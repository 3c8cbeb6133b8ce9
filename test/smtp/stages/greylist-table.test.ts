import assert from 'node:assert/strict';
import { GivenStore } from '../../../src/base/store/given.js';
import { GreylistRecords } from '../../../src/smtp/stages/greylist-table.js';
import { DAY, ip, MINUTE, testClock, testLog } from '../../fixtures.js';
import { passingSite, users } from './throttling/sender.js';

const CAPACITY = 160;
const FLOODS = {
  '/24': [(n) => `198.18.0.${(n % 250) + 1}`, 10],
  '/64': [(n) => `2001:db8:1::${n + 1}`, 10],
  '/48': [(n) => `2001:db8:1:${n % 20}::1`, 20],
  family: [(n) => `2001:db8:${n + 1}::1`, 32],
};

describe("shares of the greylist's table", () => {
  const greylisting = () => passingSite({ store_capacity: CAPACITY, greylist: { verdicts: ['pass'] } });

  for (const [name, [address, share]] of Object.entries(FLOODS)) {
    it(`gives one ${name} only its share, still greylists it, and lets it in when it retries`, async () => {
      const { mail, store, clock } = await greylisting();
      const flood = async () => {
        const codes = new Set();
        for (let n = 0; n < 300; n++) codes.add(await mail({ from: address(n), sender: `a@s${n}.test` }));
        return [...codes];
      };
      assert.deepEqual(await flood(), ['450']);
      assert.equal([...store.entries.keys()].filter((key) => key.startsWith('greylist')).length, share);
      assert.equal(await mail(), '450');
      clock.pass(5 * MINUTE);
      assert.deepEqual(await flood(), ['250']);
      assert.deepEqual([await mail(), await mail({ sender: 'new@sender.test' })], ['250', '450']);
    });
  }

  it('remembers only a share of passed triplets, however many retry windows they took', async () => {
    const { mail, store, clock } = await greylisting();
    for (let round = 0; round < 4; round++) {
      for (const wait of [5 * MINUTE, 4 * DAY]) {
        await mail({ sender: `a@s${round}.test`, to: users(10) });
        clock.pass(wait);
      }
    }
    const live = [...store.entries].filter(
      ([key, { until }]) => /^greylist/.test(key) && until > clock.now(),
    );
    assert.equal(live.length, 10);
  });

  it('bounds the names of dual-stack hosts and the records of messages over a limit', async () => {
    const { mail, store, clock } = await passingSite({
      store_capacity: CAPACITY,

      limits: { recipients_per_message: 1 },
    });
    const offer = (n) =>
      mail({ from: `198.18.0.${n}`, peer: { name: `h${n}.test` }, sender: `a@s${n}.test`, to: users(2) });
    for (let n = 1; n <= 50; n++) assert.equal(await offer(n), '250 452');
    assert.equal([...store.entries.keys()].filter((key) => key.startsWith('greylist')).length, 4 + 4);
    clock.pass(5 * MINUTE);
    assert.equal(await offer(50), '250 250');
  });

  it('goes by the network once the table is full', async () => {
    const [store, clock] = [new GivenStore(new Map(), () => 1, testLog()), testClock()];
    const records = new GreylistRecords({ store, clock }, 'triplet', CAPACITY, DAY);
    const sight = (key) => records.sight(ip('198.51.100.7'), key);
    assert.deepEqual(
      [await sight('a'), await sight('b'), await sight('c')],
      [
        { first: undefined },
        { first: undefined, coarse: '198.51.100.0/24' },
        { first: clock.now(), coarse: '198.51.100.0/24' },
      ],
    );
  });
});
