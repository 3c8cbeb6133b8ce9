import assert from 'node:assert/strict';
import { utimesSync } from 'node:fs';
import fc from 'fast-check';
import { ConfigError } from '../../../src/base/errors.js';
import { readSubject, search } from '../../../src/commands/search.js';
import { journalPath } from '../../../src/daemon/journal/entry.js';
import { Feed, MAX_KEPT } from '../../../src/daemon/journal/feed.js';
import { Recorder } from '../../../src/daemon/journal/recorder.js';
import { listSegments } from '../../../src/daemon/journal/segments.js';
import { MINUTE, scratch, SEED, testClock, testConfig, testLog } from '../../fixtures.js';

function recording() {
  const [config, clock] = [testConfig({ state_dir: scratch() }), testClock(Date.now())];
  return { clock, config, recorder: new Recorder(() => config, clock, testLog()) };
}
const MAIL = {
  reason: 'unseen',
  port: 1,
  session: 's',
  client: '198.51.100.7',
  name: 'unknown',
  helo: 'a.test',
};

describe('the feed of decisions', () => {
  it('tells a reader that is behind how many it missed', () => {
    const clock = testClock();
    const feed = new Feed(clock);
    feed.add(0, 'drop', {});
    const { cursor, entries } = feed.since();
    assert.deepEqual(entries, []);
    for (let at = 0; at < MAX_KEPT + 5; at++) feed.add(at, 'drop', {});
    const late = feed.since(cursor);
    assert.deepEqual([late.missed, late.entries.length, late.entries[0].at], [5, MAX_KEPT, 5]);
    clock.pass(2 * MINUTE);
    feed.add(0, 'drop', {});
    const { missed, entries: kept } = feed.since(late.cursor);
    assert.deepEqual([missed, kept], [1, []]);
  });

  it('starts anew for a reader of an earlier run', () => {
    const feed = new Feed(testClock());
    feed.since();
    feed.add(7, 'drop', {});
    assert.deepEqual(feed.since({ run: 'earlier', next: 900 }).entries, [{ at: 7, event: 'drop' }]);
  });
});

describe('the recorder', () => {
  it('counts a probe that comes after its announcement has run out', async () => {
    const { recorder, clock } = recording();
    recorder.probes.announce(5);
    const probe = { ...MAIL, helo: 'mx1.example.test', from: '', to: 'postmaster@example.test' };
    recorder.session('verdict', probe);
    assert.equal(recorder.verdicts.size, 0);
    clock.pass(MINUTE);
    recorder.session('verdict', probe);
    assert.equal(recorder.verdicts.get('unseen'), 1);
    await recorder.close();
  });

  it('keeps a queue id that comes after the verdict with the right message of the session', async () => {
    const { recorder, config } = recording();
    for (const number of [1, 2, 3]) {
      recorder.session('verdict', { ...MAIL, from: `${number}@shop.test` }, number);
      if (number > 1) recorder.queued('s', number, `4F2A6${number}`);
    }
    await recorder.close();
    const found = async (target) =>
      (await search(config.state_dir, readSubject(target))).map(({ from, queue_id }) => [from, queue_id]);
    assert.deepEqual(await found('4F2A62'), [['2@shop.test', '4F2A62']]);
    assert.deepEqual(
      (await found('shop.test')).map(([, id]) => id),
      [undefined, '4F2A62', '4F2A63'],
    );
  });

  it('finds the queue id in a file whose time of change lags the clock', async () => {
    const { recorder, config, clock } = recording();
    recorder.session('verdict', { ...MAIL, from: 'ann@shop.test' }, 1);
    recorder.queued('s', 1, '4F2A61');
    await recorder.close();
    const [{ path }] = await listSegments(journalPath(config.state_dir), 'smtp');
    const lagging = new Date(clock.now() - 2000);
    utimesSync(path, lagging, lagging);
    assert.equal((await search(config.state_dir, readSubject('shop.test')))[0].queue_id, '4F2A61');
  });
});

describe('what explain is asked about', () => {
  it('is read, or refused in words that a terminal does not act on', () => {
    const pieces = fc.constantFrom(...'<>@.:" \u001b\u202e\u00e9', 'shop', 'test', '4F2A6', 'mailto:');
    fc.assert(
      fc.property(fc.string({ unit: pieces }), (target) => {
        let subject;
        try {
          subject = readSubject(target);
        } catch (error) {
          return error instanceof ConfigError && !/\p{C}/u.test(error.message);
        }
        return subject.kind === 'sender' ? subject.text.includes('@') : /^[\w.-]+$/.test(subject.text);
      }),
      SEED,
    );
  });
});
