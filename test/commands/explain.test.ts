import assert from 'node:assert/strict';
import { inOrder } from '../../src/commands/explain.js';

describe("a sender's history", () => {
  const entries = (text) =>
    text.split(', ').map((entry) => {
      const [event, port, at] = entry.split(' ');
      return { event, port: Number(port), at: Number(at) };
    });
  const order = (gate, sessions) =>
    inOrder(entries(gate), entries(sessions))
      .map(({ event, port }) => `${event} ${port}`)
      .join(', ');

  it('has a session after its handshake, however late the kernel reported that', () => {
    assert.equal(
      order('reset 1 2000, connect 2 2000, drop 3 2100', 'deferred 2 1000, verdict 2 1100'),
      'reset 1, connect 2, deferred 2, verdict 2, drop 3',
    );
  });

  it('does not move a session behind a later connection from the same port', () => {
    assert.equal(order('connect 2 990, connect 2 1500', 'verdict 2 1000'), 'connect 2, verdict 2, connect 2');
    assert.equal(order('connect 2 60000', 'verdict 2 1000'), 'verdict 2, connect 2');
  });
});
