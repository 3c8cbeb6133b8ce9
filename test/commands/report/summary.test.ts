import assert from 'node:assert/strict';
import { DAY, HOUR, MINUTE, SECOND } from '../../fixtures.js';
import { PRIMARY, SECONDARY, TERTIARY, traffic } from './traffic.js';

const [A, B] = ['198.51.100.7', '203.0.113.9'];
const NAMED = { name: 'mail.shop.test', helo: 'MAIL.shop.test.', from: 'orders@shop.test' };
const of = (report, client) => report.senders.find((each) => each.client === client);
const clients = ({ listed }) => listed.map(({ client }) => client);

describe('the report', () => {
  for (const mode of ['observe', 'enforce']) {
    it(`sorts hosts into the rows of table 3.3 in ${mode}`, () => {
      const { visit, deliver, clock, report } = traffic(mode);
      visit('198.18.1.1', PRIMARY);
      visit('198.18.2.1', SECONDARY);
      visit('198.18.3.1', TERTIARY);
      deliver('198.18.4.1');
      deliver('198.18.4.1');
      for (const [client, pause] of [
        ['198.18.5.1', 3 * SECOND],
        ['198.18.6.1', 30 * SECOND],
      ]) {
        visit(client, PRIMARY);
        clock.pass(pause);
        visit(client, SECONDARY);
      }
      const { behaviours, totals, gate } = report();
      assert.deepEqual(
        behaviours.map(({ hosts }) => hosts),
        [1, 1, 1, 2, 1, 0, 0, 0],
      );
      assert.deepEqual([behaviours[0].share, behaviours[0].thesis_share], [1 / 6, 4496 / 9529]);
      assert.deepEqual([totals.failed_hosts, totals.failed_messages], [3, mode === 'observe' ? 3 : 0]);
      const row = (reason) => gate.find((each) => each.reason === reason);
      assert.equal(row('primary').refused, 4, 'a retransmitted SYN is no new connection');
      assert.equal(row('secondary-first')[mode === 'observe' ? 'admitted' : 'refused'], 2);
    });

    it(`tells a rescued sender from one that never came back in ${mode}`, () => {
      const { visit, clock, report } = traffic(mode);
      visit(A, PRIMARY, NAMED);
      visit(B, PRIMARY);
      clock.pass(2 * HOUR);
      visit(A, PRIMARY, NAMED);
      visit('198.18.0.1', PRIMARY);
      const result = report();
      assert.deepEqual(of(result, A).fate, { kind: 'rescued', delay: 2 * HOUR + 2 * SECOND });
      assert.deepEqual(of(result, A).signs, ['helo-matches', 'confirmed-name', 'came-back']);
      assert.deepEqual([clients(result.legitimate), clients(result.never_returned)], [[A], [B]]);
      assert.equal(of(result, '198.18.0.1').fate.kind, 'too-recent');
    });
  }

  it('does not call a sender lost or delayed that observe let in', () => {
    const { visit, clock, report } = traffic('observe');
    visit(A, SECONDARY, NAMED);
    visit(B, SECONDARY);
    clock.pass(2 * HOUR);
    visit(A, SECONDARY, NAMED);
    assert.deepEqual(report().fates, { 'let-in': 1, 'let-in-and-returned': 1 });
    assert.ok(of(report(), A).signs.includes('same-envelope'));
  });

  it('does not count the first address of a pool as lost', () => {
    const { visit, deliver, clock, report } = traffic('enforce');
    visit(A, PRIMARY);
    visit('198.51.100.8', SECONDARY);
    clock.pass(DAY);
    deliver(B);
    assert.deepEqual([report().fates, of(report(), A).behaviour], [{}, 'conforms']);
  });

  it('takes a pass at another time, or a login, as a sign', () => {
    const { visit, deliver, clock, report } = traffic('observe');
    visit(A, TERTIARY);
    visit(B, SECONDARY, { login: 'ann' });
    clock.pass(DAY);
    deliver(A);
    assert.deepEqual([of(report(), A).signs[0], of(report(), B).signs], ['passed', ['logged-in']]);
    assert.equal(report().legitimate.total, 2);
  });

  it('takes no name that is made from the address as a sign', () => {
    const { visit, report } = traffic('observe');
    const name = 'host-7-100-51-198.isp.test';
    visit(A, SECONDARY, { name, helo: name });
    assert.equal(of(report(), A).looks, 'no-sign');
  });

  it("counts each stage's refusals, and who of their senders looks legitimate", () => {
    const { deliver, report } = traffic('observe');
    const findings = [{ event: 'would reject', stage: 'spf', reason: 'fail' }];
    deliver(A, { ...NAMED, findings });
    deliver(B, { findings });
    deliver(B, { findings });
    deliver('198.18.0.1', { name: 'a.test', helo: 'a.test' });
    assert.deepEqual(report().stages, [
      { stage: 'spf', reason: 'fail', outcome: 'would reject', count: 3, hosts: 2, legitimate_hosts: 1 },
    ]);
    assert.deepEqual(clients(report().legitimate), [A]);
  });

  it('says when there is too little data, and keeps every connection on a short timeline', () => {
    const { deliver, clock, report } = traffic('observe');
    for (let host = 0; host < 150; host++) {
      if (host === 50) assert.match(report().warnings.join(), /Too little data.*50 hosts/);
      deliver(`198.18.${host}.1`);
      clock.pass(45 * MINUTE);
    }
    const { warnings, timeline } = report();
    assert.deepEqual([warnings, timeline.step], [[], 2 * HOUR]);
    assert.equal(
      timeline.steps.reduce((sum, { pass }) => sum + pass, 0),
      150,
    );
  });

  it('keeps room for real senders in a flood of SYNs, and says that the bound was reached', () => {
    const { visit, report } = traffic('observe');
    for (let host = 0; host < 50; host++) visit(`198.18.${host}.1`, PRIMARY);
    visit(A, SECONDARY, NAMED);
    const { totals, warnings, legitimate } = report(10);
    assert.deepEqual([totals.hosts, clients(legitimate)], [8, [A]]);
    assert.match(warnings.join(), /reached its bound/);
  });
});
