import assert from 'node:assert/strict';
import { Batch } from '../../../src/daemon/processes/worker/batch.js';

describe('a batch of questions', () => {
  it('holds those of one turn, and gives each its own answer', async () => {
    const put = [];
    const batch = new Batch((questions) => (put.push([...questions]), questions.map((each) => each * 2)));
    assert.deepEqual(await Promise.all([1, 2, 3].map((each) => batch.ask(each))), [2, 4, 6]);
    assert.equal(await batch.ask(4), 8);
    assert.deepEqual(put, [[1, 2, 3], [4]]);
  });

  it('fails as a whole, and leaves the next one alone', async () => {
    const batch = new Batch((questions) => (questions.includes(0) ? assert.fail('no answer') : questions));
    await Promise.all([0, 1].map((each) => assert.rejects(batch.ask(each), /no answer/)));
    assert.equal(await batch.ask(2), 2);
  });
});
