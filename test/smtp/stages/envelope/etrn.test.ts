import assert from 'node:assert/strict';
import { passingSite } from '../throttling/sender.js';

describe('[etrn]', () => {
  it('lets each client start only its own queues', async () => {
    const allow = [{ clients: '198.51.100.9/24', domains: 'Branch.test' }, { clients: '2001:db8:5::/48' }];
    const { open } = await passingSite({ etrn: { allow } });
    const ask = (from, queue) => open({ from }).etrn(queue)?.code ?? 250;
    const queues = ['branch.test', '@BRANCH.test.', 'a.branch.test', 'other.test', '@test', '#branch.test'];
    const answers = (from) => queues.map((queue) => ask(from, queue)).join(' ');
    assert.equal(answers('198.51.100.7'), '250 250 250 450 450 450');
    assert.equal(answers('2001:db8:5::1'), '250 250 250 250 250 250');
    assert.equal(answers('203.0.113.1'), '450 450 450 450 450 450');
  });

  it('admits only our own clients when it lists nobody', async () => {
    const { open } = await passingSite({ etrn: { action: 'reject' } });
    assert.equal(open().etrn('example.test').code, 550);
    assert.equal(open({ login: 'ann' }).etrn('example.test'), undefined);
  });
});
