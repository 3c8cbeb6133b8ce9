import assert from 'node:assert/strict';
import { judgeMx } from '../../../src/commands/doctor/published.js';
import { pool, testConfig } from '../../fixtures.js';

const name = (number) => `mx${number}.example.test`;
function judged(config, set, live?) {
  const records = (set.match(/\S+/g) ?? []).map((word) => {
    const [priority, number] = word.split(':');
    return { priority: Number(priority), exchange: name(number) };
  });
  const notes = [
    ...judgeMx(
      config,
      'example.test',
      records,
      live?.map((order) => order.map(name)),
    ),
  ];
  return notes.map(({ severity, code }) => `${severity} ${code}`).join();
}

describe('published MX records', () => {
  it('must have the fixed order, whatever the numbers', () => {
    assert.equal(judged(testConfig(), '0:1 5:2 70:3'), '');
    for (const set of [
      '',
      '10:1',
      '10:2 20:1 30:3',
      '10:1 10:2 30:3',
      '10:1 20:2 20:3',
      '5:9 10:1 20:2 30:3',
    ])
      assert.equal(judged(testConfig(), set), 'error mx-differs', set);
    assert.equal(judged(testConfig(), '10:1 20:2 30:3 40:9'), 'error backup-mx');
  });

  it('must be a whole group, and a live order if that is known', () => {
    const config = testConfig({ mx: pool(6), rotation: {} });
    assert.equal(judged(config, '10:6 20:4 30:5'), '');
    assert.equal(
      judged(config, '10:6 20:4 30:5', [
        [1, 2, 3],
        [6, 4, 5],
      ]),
      '',
    );
    assert.equal(judged(config, '10:6 20:4 30:5', [[4, 6, 5]]), 'error mx-differs');
    assert.equal(judged(config, '10:1 20:4 30:5'), 'error mx-differs');
  });

  it('lose no mail when the gate follows them', () => {
    assert.equal(judged(testConfig({ publish: { command: 'true' } }), '10:9'), 'warning mx-differs');
  });
});
