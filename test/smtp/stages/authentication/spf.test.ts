import assert from 'node:assert/strict';
import { MINUTE } from '../../../fixtures.js';
import { authSite, CLIENT, COVERED, txt } from './site.js';

const ELSEWHERE = '203.0.113.9';

/** The answer to a rescued sender's retry from another network. */
async function retry(record, [first, second] = [CLIENT, ELSEWHERE]) {
  const { visit, send, connect, clock } = await authSite({
    'sender.test': { ...txt(`v=spf1 ${record}`), A: ['192.0.2.200'] },
    'open.test': txt('v=spf1 +all'),
  });
  visit(first, 'stale');
  visit(second, 'stale', 5 * MINUTE);
  assert.equal(await send(connect(first, 'stale')), 'RCPT 450');
  clock.pass(5 * MINUTE);
  return send(connect(second, 'stale'));
}

describe('SPF', () => {
  it('keeps to the letter of RFC 7208', async () => {
    const covers = `ip4:${CLIENT}`;
    for (const [record, expected] of [
      // The whole record is checked first (4.6), so an error after the match counts.
      [`v=spf1 ${covers} ip4:192.0.2.1/33`, 'permerror'],
      [`v=spf1 ${covers} a:nodot`, 'permerror'],
      [`v=spf1 ${covers} exp=a.test exp=b.test`, 'permerror'],
      [`v=spf1 ${covers} exp=%{r}.test`, 'permerror'],
      [`v=spf1 ${covers} mo!d=x`, 'permerror'],
      [` v=spf1 ${covers}`, 'none'],
      [`v=spf1 a:six.test a:six.test a:six.test ${covers}`, 'permerror'],
      [`v=spf1 a:six.test a:six.test ${covers}`, 'pass'],
      ['v=spf1 exists:%{l}.sender.test -all', 'pass'],
    ]) {
      const { offer } = await authSite({
        'sender.test': txt(record),
        'six.test': { AAAA: ['2001:db8::1'] },
        'a+b.sender.test': { A: ['127.0.0.2'] },
      });
      const { header } = await offer([], { sender: 'a+b@sender.test' });
      assert.equal(/spf=(\w+)/.exec(header)[1], expected, record);
    }
  });

  it('lets a greylisted envelope come back from any network that the record covers', async () => {
    assert.equal(await retry(`ip4:${CLIENT} ip4:203.0.0.0/8 -all`), 'neutral; reason=retry');
    assert.equal(await retry(`ip4:${CLIENT} -all`), 'RCPT 450');
    const pair = ['2001:db8:1::1', '2001:db8:2::1'];
    assert.equal(await retry('ip6:2001:db8::/32 -all', pair), 'neutral; reason=retry');
    assert.equal(await retry('ip6:2000::/3 -all', pair), 'RCPT 450');
  });

  for (const record of ['+all', 'all', 'include:open.test', 'ip4:128.0.0.0/1', 'a/0', 'exists:sender.test']) {
    it(`does not widen the greylist key for "${record}"`, async () => {
      assert.equal(await retry(record), 'RCPT 450');
    });
  }

  it('follows mx and ptr through our resolver', async () => {
    const { offer } = await authSite({
      'mx.test': { ...txt('v=spf1 mx -all'), MX: [{ exchange: 'out.ptr.test', priority: 1 }] },
      'ptr.test': txt('v=spf1 ptr -all'),
      'out.ptr.test': { A: [CLIENT] },
      '7.100.51.198.in-addr.arpa': { PTR: ['out.ptr.test'] },
    });
    assert.match((await offer([], { sender: 'a@MX.test.' })).header, /spf=pass smtp.mailfrom=mx.test;/);
    assert.match((await offer([], { sender: 'a@ptr.test' })).header, /spf=pass smtp.mailfrom=ptr.test;/);
  });

  it('checks the HELO name of the null sender, and leaves its greylist key alone', async () => {
    const { offer } = await authSite({ 'out.sender.test': COVERED });
    const { header, session } = await offer([], { sender: '' });
    assert.match(header, /spf=pass smtp.helo=out.sender.test;/);
    assert.equal(session.message.spfDomain, undefined);
    session.helo = `[${CLIENT}]`;
    assert.match((await offer([], { sender: '', session })).header, /spf=none;/);
  });

  it('looks up and logs once for a message', async () => {
    const { open, resolver, log } = await authSite({ 'sender.test': txt('v=spf1 -all') });
    const session = open();
    session.mail('a@sender.test');
    for (const user of ['b', 'c']) assert.equal(await session.recipient(`${user}@example.test`), undefined);
    await session.content().end();
    assert.deepEqual(resolver.asked, ['TXT sender.test']);
    assert.equal(log.lines.filter((line) => line.includes('spf-fail')).length, 1);
  });

  it('refuses every recipient but the exempt through the policy service, when told to', async () => {
    const { policy, visit } = await authSite(
      { 'sender.test': txt('v=spf1 -all') },
      { spf_fail: 'reject', exempt_recipients: ['postmaster@'] },
    );
    visit(CLIENT, 'primary');
    const ask = (recipient) =>
      policy({
        protocol_state: 'RCPT',
        instance: '1.2.3.0',
        queue_id: '',
        client_address: CLIENT,
        client_port: '4000',
        server_address: '192.0.2.11',
        helo_name: 'out.sender.test',
        sasl_username: '',
        sender: 'a@sender.test',
        recipient,
      });
    assert.match(await ask('b@example.test'), /^550 5\.7\.23 /);
    assert.match(await ask('c@example.test'), /^550 5\.7\.23 /);
    assert.match(await ask('postmaster@example.test'), /^PREPEND /);
  });

  it('gives all recipients one answer when an earlier stage has waited for dead DNS too', async () => {
    const deadline = '2s';
    const dead = { lookup: () => new Promise(() => undefined) };
    const site = await authSite(dead, { temperror: 'defer', deadline }, { sender_domain: { deadline } });
    const session = site.open();
    session.mail('a@sender.test');
    for (const recipient of ['b@example.test', 'c@example.test'])
      assert.equal((await session.recipient(recipient))?.code, 451);
  });
});
