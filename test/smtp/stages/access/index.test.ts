import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { defineStage } from '../../../../src/smtp/stages/define.js';
import { savedForms, testConfig } from '../../../fixtures.js';
import { siteWith } from './rules.js';

const RFC_EXAMPLE = `
accept    host.domain.example
refuse    *.domain.example
accept    10.11.12.13
accept    192.168.1.0/24
refuse    10.0.0.0/8
`;

async function check(rules, key, expected, options?) {
  const site = await siteWith(rules, options);
  assert.deepEqual(await site.codes(key, Object.keys(expected)), expected);
}
const all = (code, values) => Object.fromEntries(values.map((value) => [value, code]));

describe('the access stage', () => {
  it('follows the example of RFC 2505, however the file was saved', async () => {
    for (const text of [RFC_EXAMPLE, RFC_EXAMPLE.toUpperCase(), ...Object.values(savedForms(RFC_EXAMPLE))]) {
      const { code } = await siteWith(text);
      assert.equal(await code({ client: '10.0.0.1', name: 'host.domain.example' }), 250);
      assert.equal(await code({ client: '10.11.12.13', name: 'other.domain.example' }), 450);
      assert.equal(await code({ client: '10.11.12.13' }), 250);
      assert.equal(await code({ client: '10.11.12.14' }), 450);
      assert.equal(await code({ name: 'domain.example' }), 250);
    }
  });

  it('follows the shipped example', async () => {
    const { code } = await siteWith(readFileSync('examples/access.rules'));
    assert.equal(await code({ client: '203.0.113.9' }), 550);
    assert.equal(await code({ client: '203.0.113.9', to: 'Postmaster' }), 250);
    assert.equal(await code({ client: '198.18.0.1', helo: 'DSL-1-2.isp.test' }), 450);
  });

  it('matches stars, CIDRs with host bits, IPv6 and regexps on addresses', () =>
    check('refuse 10.11.*.*\nrefuse 10.1.2.3/24\nrefuse 2001:DB8:5::1/48\nrefuse /^172\\.16\\./', 'client', {
      ...all(450, ['10.11.255.1', '10.1.2.200', '2001:db8:5:1::9', '172.16.0.1']),
      ...all(250, ['10.110.0.1', '10.1.3.3', '2001:db8:6::1']),
    }));

  it('matches a HELO by name, literal or regexp', () =>
    check('refuse helo *.bücher.test\nrefuse helo 192.0.2.0/24\nrefuse helo /^pc\\d+$/', 'helo', {
      ...all(450, ['A.xn--bcher-kva.test.', 'a.BÜCHER.test junk', '[192.0.2.10]', '192.0.2.10', 'PC12']),
      ...all(250, ['bücher.test', '[192.0.3.1]', '']),
    }));

  it('does not match a name that is not forward-confirmed', async () => {
    const { code } = await siteWith('accept good.test\nrefuse /bad/ 5xx\nrefuse 10.0.0.0/8');
    assert.equal(await code({ reverseName: 'bad.test' }), 250);
    assert.equal(await code({ client: '10.0.0.1', reverseName: 'good.test' }), 450);
  });

  it('defers in place of a 5xx that a failed name lookup may have caused', async () => {
    const rules = 'refuse 10.1.0.0/16 5xx\naccept *.good.test\nrefuse 10.0.0.0/8 5xx';
    const { code } = await siteWith(rules, { files: { 'c@example.test': 'accept /friend/' } });
    assert.equal(await code({ client: '10.2.0.1' }), 450);
    assert.equal(await code({ client: '10.2.0.1', reverseName: 'mx.good.test' }), 450);
    assert.equal(await code({ client: '10.2.0.1', reverseName: 'mx.other.test' }), 550);
    assert.equal(await code({ client: '10.2.0.1', name: 'mx.other.test' }), 550);
    assert.equal(await code({ client: '10.1.0.1' }), 550);
    assert.equal(await code({ client: '10.1.0.1', to: 'c@example.test' }), 450);
  });

  it('never refuses <> or an own domain by sender, and goes on to the later rules', async () => {
    const rules =
      'refuse sender *@example.test\nrefuse sender /.*/\nrefuse sender *\naccept sender <>\nrefuse 10.*';
    const { code, codes } = await siteWith(rules);
    const spared = ['', 'a@example.test', 'a@Lists.EXAMPLE.test.', '@relay.test:a@example.test'];
    const others = ['a@notexample.test', 'a%example.test@evil.test', '@example.test:a@evil.test'];
    assert.deepEqual(await codes('from', [...spared, ...others]), {
      ...all(250, spared),
      ...all(450, others),
    });
    assert.equal(await code({ client: '10.0.0.1', from: 'a@example.test' }), 450);
    assert.equal(await code({ client: '10.0.0.1', from: '' }), 250);
  });

  for (const pattern of ['Spam@Bücher.test.', '*@xn--bcher-kva.test', 'spam@*', '/^spam@bücher\\.test$/']) {
    it(`lets no spelling of the sender get past ${pattern}`, () =>
      check(`refuse sender ${pattern}`, 'from', {
        ...all(450, [
          'SPAM@BÜCHER.TEST',
          'spam@xn--bcher-kva.test.',
          'spam@bu\u0308cher\u3002test\u3002',
          '"sp\\am"@bücher.test',
          'sp\\am@bücher.test',
          'spam+x@bücher.test',
          '@a.test,@[IPv6:2001:db8::1]:spam@bücher.test',
          'spam%bücher.test@relay.test',
          `spam%bücher.test.${'%relay.test'.repeat(50)}@relay.test`,
          '"spam@bücher.test"@relay.test',
          'relay.test!bücher.test!spam',
          'spam(a (b) @c) @ bücher.test',
          'Name <spam@bücher.test>',
        ]),
        ...all(250, ['ham@bucher.test', '@bücher.test:ham@relay.test']),
      }));
  }

  it('lets no route earn an accept', () =>
    check('accept sender friend@good.test\nrefuse *', 'from', {
      'friend+x@good.test': 250,
      'friend%good.test@evil.test': 450,
    }));

  it('lets no spelling of the recipient get past a rule', () =>
    check('refuse recipient old@example.test 5xx', 'to', {
      ...all(550, ['"OLD"@example.test.', 'old', 'old%example.test@example.test', 'example.test!old']),
      'older@example.test': 250,
    }));

  it("puts a recipient's own rules ahead of the site's", async () => {
    const files = {
      'Ann@Example.test.rules': 'accept sender *@sender.test',
      'bob@example.test': 'refuse helo *.sender.test 5xx',
      'eve@example.test': 'refuse sender nobody@else.test',
      'eve@example.test~': 'not rules',
    };
    const expected = {
      ...all(250, ['ann@example.test', 'ANN+x@example.test.']),
      ...all(550, ['bob@example.test', 'bob%example.test@example.test']),
      ...all(450, ['eve@example.test', '../personal/bob@example.test']),
    };
    await check('refuse sender *@sender.test', 'to', expected, { files });
  });

  it('takes the class from the rule, then from the section', async () => {
    const rules = 'refuse 10.0.0.1\nrefuse 10.0.0.2 4XX\nrefuse 10.0.0.3 5xx';
    for (const [action, code] of [
      [undefined, 450],
      ['reject', 550],
      ['log', 250],
    ]) {
      await check(
        rules,
        'client',
        { '10.0.0.1': code, '10.0.0.2': 450, '10.0.0.3': 550 },
        { access: { action } },
      );
    }
  });

  it('logs the file and the line', async () => {
    const { code, log, rules } = await siteWith('# senders\n\nrefuse sender *@sender.test # since May');
    await code();
    assert.ok(log.lines[0].startsWith(`info deferred stage=access reason=refused-sender detail=${rules}:3 `));
  });

  it('exempts from later stages on accept, and never says OK to Postfix', async () => {
    const later = {
      name: 'later',
      rules: { action: 'reject', deadline: 1000, verdicts: ['pass'], exempt_recipients: [] },
      recipient: () => ({ kind: 'objection', reason: 'no', text: 'No' }),
    };
    const { policy, visit } = await siteWith('accept recipient b@example.test', { stages: [later] });
    visit('198.51.100.7', 'primary');
    const ask = (recipient) =>
      policy({
        protocol_state: 'RCPT',
        instance: '1.1.1.0',
        sasl_username: '',
        queue_id: '',
        client_address: '198.51.100.7',
        client_port: '4000',
        server_address: '192.0.2.11',
        helo_name: 'out.sender.test',
        sender: 'a@sender.test',
        recipient,
      });
    assert.match(await ask('b@example.test'), /^PREPEND /);
    assert.equal(await ask('b@example.test'), 'DUNNO');
    assert.equal(await ask('c@example.test'), '550 5.7.1 No');
  });

  it('refuses a section that names no rules', () => {
    assert.throws(() => testConfig({ access: {} }), /access names no rules\. Add rules = "FILE"/);
  });

  it('lets no later stage reject a client that an accept by name might have matched', async () => {
    const objection = { kind: 'objection', reason: 'odd', text: 'Odd' };
    const hooks = { recipient: () => objection, content: () => ({ end: () => objection }) };
    const stages = [defineStage({ name: 'later', rules: { action: 'reject' }, ...hooks })];
    const rules = 'refuse recipient closed@* 5xx\naccept partner.test\nrefuse helo odd.test';
    const { code, connect } = await siteWith(rules, { stages, access: { action: 'log' } });
    assert.equal(await code({ name: 'partner.test' }), 250);
    for (const peer of [{}, { reverseName: 'partner.test' }, { helo: 'odd.test' }])
      assert.equal(await code(peer), 450);
    for (const peer of [{ name: 'other.test' }, { reverseName: 'other.test' }, { to: 'closed@example.test' }])
      assert.equal(await code(peer), 550);
    const session = connect('198.51.100.7', 'secondary');
    session.mail('a@sender.test');
    await session.recipient('b@example.test');
    assert.equal((await session.recipient('closed@example.test')).code, 550);
    assert.equal(session.conclude(await session.content().end()).code, 450);
  });

  it('asks whether a lone word is a user or a domain', async () => {
    for (const rule of ['accept recipient postmaster', 'refuse sender <root>'])
      await assert.rejects(siteWith(rule), /access\.rules:1: .* could be a user or a domain/);
    await check('refuse sender *@localhost', 'from', { 'root@localhost': 450 });
  });

  it('shows a regexp both ends of an overlong address, and a bounded part of its routes', () => {
    const pad = 'a'.repeat(900);
    const hops = (last) => `${pad}%h1.test%h2.test%h3.test%${last}@relay.test`;
    return check('refuse sender /^start|@spam\\.test$|middle/', 'from', {
      ...all(450, [`start${pad}@s.test`, `${pad}@spam.test`, `${pad}%spam.test@relay.test`]),
      ...all(250, [`${pad}middle${pad}@s.test`, hops('spam.test')]),
    });
  });
});
