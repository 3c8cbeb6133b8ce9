import assert from 'node:assert/strict';
import { KEYS, signHop } from '../../../protocols/dkim2/signer.js';
import { authSite, COVERED, txt } from './site.js';

const DAY = 86_400_000;
const ZONE = { 'bounces.test': COVERED };
for (const domain of ['shop.test', 'list.test', 'out.shop.test'])
  for (const [selector, key] of Object.entries(KEYS)) ZONE[`${selector}._domainkey.${domain}`] = txt(key);
const PLAIN = {
  headers: ['From: Kim <kim@shop.test>', 'Subject:  Grüße\r\n again ', 'Comments: one', 'Comments: two'],
  body: 'One\r\n\r\nTwo\r\nThree\r\n\r\n',
};
const PASS = 'pass header.d=shop.test';
const edited = ({ headers, body }, from, to) => ({
  headers: headers.map((line) => line.replace(from, to)),
  body: body.replace(from, to),
});
const adding = ({ headers, body }, lines) => ({ headers: [...lines, ...headers], body });

describe('DKIM2', () => {
  let site, now;
  before(async () => {
    site = await authSite(ZONE, { dkim2: true, temperror: 'reject', dkim_fail: 'reject' });
    now = site.clock.now();
  });

  const first = (options = {}, message = PLAIN) =>
    signHop(message, {
      domain: 'shop.test',
      sender: 'a@shop.test',
      recipients: ['b@example.test'],
      now,
      ...options,
    });
  const toList = (message = PLAIN) => first({ recipients: ['all@list.test'] }, message);
  const second = (message, options = {}) =>
    first({ domain: 'list.test', sender: 'a@list.test', ...options }, message);
  const LIST = { sender: 'a@list.test' };

  async function verdict({ headers, body }, { at = site, ...options } = {}) {
    const { code, header, session } = await at.offer(headers, {
      sender: 'a@shop.test',
      chunks: [body],
      ...options,
    });
    assert.equal(code, 250);
    const result = header.split('dkim2=')[1];
    assert.deepEqual(session.message.tags, result?.startsWith('fail') ? ['dkim2-fail'] : []);
    return result;
  }

  it('is off by default, and says none of an unsigned message', async () => {
    assert.equal(await verdict(first(), { at: await authSite(ZONE) }), undefined);
    assert.equal(await verdict(PLAIN), 'none');
  });

  for (const sets of ['ed:ed25519-sha256:', 'rsa:rsa-sha256:', 'pq:mldsa44:']) {
    it(`verifies ${sets.split(':')[1]}, and fails it once a tag is changed`, async () => {
      const message = first({ sets, hash: 'sha512', tags: ' n=1;' });
      assert.equal(await verdict(message), PASS);
      assert.match(await verdict(edited(message, ' n=1;', ' n=2;')), /^fail .*incorrect signature/);
    });
  }

  it('fails a changed header or body, but not for trace fields, spacing or final blank lines', async () => {
    assert.match(await verdict(edited(first(), 'again', 'never')), /^fail .*header hash/);
    assert.match(await verdict(adding(first(), ['Reply-To: a@bank.test'])), /^fail .*header hash/);
    assert.match(await verdict(edited(first(), 'Two', 'Two ')), /^fail .*body hash/);
    const relayed = adding(edited(first(), 'Subject:  ', 'SUBJECT:'), ['Received-SPF: pass', 'X-Spam: no']);
    assert.equal(await verdict(relayed, { chunks: [...PLAIN.body, '\r\n'] }), PASS);
  });

  it('fails a replay under another envelope', async () => {
    assert.match(await verdict(first(), { sender: 'A@shop.test' }), /^fail .*MAIL FROM/);
    assert.match(await verdict(first({ recipients: ['c@example.test'] })), /^fail .*RCPT TO/);
    assert.match(await verdict(first({ next: 'list.test' })), /^fail .*no envelope/);
    assert.equal(await verdict(first({ recipients: ['c@example.test', '"b"@EXAMPLE.test'] })), PASS);
    assert.equal(await verdict(first({ sender: '' }), { sender: '' }), PASS);
  });

  it('fails a signature that is over 14 days old or over a day ahead', async () => {
    assert.equal(await verdict(first({ now: now - 13 * DAY })), PASS);
    assert.match(await verdict(first({ now: now - 15 * DAY })), /^fail .*expired/);
    assert.match(await verdict(first({ now: now + 2 * DAY })), /^fail .*future/);
  });

  it("undoes a list's changes, and fails those that its recipe hides", async () => {
    const posted = adding(edited(edited(toList(), 'again', '[all]'), 'Two', '2\r\nII'), ['Comments: list']);
    const h = { subject: [{ d: ['Grüße again'] }], comments: [{ c: [1, 2] }] };
    const b = [{ c: [1, 2] }, { u: ['VHdv'] }, { c: [5, 5] }];
    const outcome = (recipe) => verdict(second(posted, { recipe }), LIST);
    assert.equal(await outcome({ h, b }), PASS);
    assert.match(await outcome({ h }), /^fail .*instance 1 body hash/);
    assert.match(await outcome({ b }), /^fail .*instance 1 header hash/);
    assert.match(await outcome({ h, b: null }), /^permerror .*null recipe/);
    assert.match(await outcome({ h, b: [{ c: [1, 99] }] }), /^permerror .*body cannot be rebuilt/);
    assert.match(
      await outcome({ h: { comments: [{ c: [1, 4] }] } }),
      /^permerror .*header cannot be rebuilt/,
    );
  });

  it("checks each earlier hop's signature, and where it sent the message", async () => {
    assert.equal(await verdict(second(toList()), LIST), PASS);
    assert.equal(await verdict(second(first({ next: 'list.test' })), LIST), PASS);
    assert.match(await verdict(second(first()), LIST), /^fail .*hop 2 is not where/);
    assert.match(await verdict(second(first({ next: 'other.test' })), LIST), /^fail .*hop 2 is not where/);
    assert.match(
      await verdict(second(edited(toList(), 'i=1;', 'i=1;n=x;')), LIST),
      /^fail .*hop 1 incorrect/,
    );
    assert.match(await verdict(first(LIST), LIST), /^fail .*another domain/);
  });

  it('wants each From signed first by its domain, or by a subdomain unless that is forbidden', async () => {
    assert.match(await verdict(second(PLAIN), LIST), /^fail .*not authentic/);
    assert.match(await verdict(first({}, adding(PLAIN, ['From: a@shop.test']))), /^fail .*more than one/);
    const recipe = { h: { from: [{ d: ['Kim <kim@shop.test>'] }] } };
    const rewritten = (to) => verdict(second(edited(toList(), 'kim@shop.test', to), { recipe }), LIST);
    assert.equal(await rewritten('all@list.test'), PASS);
    assert.match(await rewritten('kim@bank.test'), /^fail .*hop 2 From is not authentic/);
    const sub = { domain: 'out.shop.test', sender: 'a@out.shop.test' };
    assert.match(await verdict(first(sub), sub), /^pass/);
    const at = await authSite(
      { ...ZONE, '_domainkey.shop.test': txt('v=DKIM1; f=x:strict') },
      { dkim2: true },
    );
    assert.match(await verdict(first(sub), { ...sub, at }), /^fail .*forbids/);
  });

  it('never fails for a version, tag or algorithm that it does not know', async () => {
    assert.equal(await verdict(first({ tags: ' zz=1;' })), PASS);
    assert.equal(await verdict(first({ sets: 'x:future:|ed:ed25519-sha256:' })), PASS);
    for (const message of [
      first({ sets: 'x:future:' }),
      first({ sets: 'x:future:,ed:ed25519-sha256:' }),
      first({ hash: 'sha384' }),
      edited(first({ tags: ' v=3;' }), 'Two', 'Four'),
      edited(first(), 'm=1', 'mv=1'),
    ])
      assert.match(await verdict(message), /^permerror/);
  });

  it('gives permerror for a missing or unfit key, and temperror when DNS fails', async () => {
    assert.match(await verdict(first({ sets: 'gone:rsa-sha256:' })), /^permerror .*does not exist/);
    assert.match(await verdict(first({ sets: 'ed:rsa-sha256:' })), /^permerror .*mismatch/);
    const dead = { lookup: async () => ({ kind: 'failed', cause: 'timed out' }) };
    assert.match(await verdict(first(), { at: await authSite(dead, { dkim2: true }) }), /^temperror/);
  });

  it('stops at its limits on hops, signatures and fields', async () => {
    const relay = { ...LIST, recipients: ['all@list.test'] };
    const chain = (hops) =>
      second(Array.from({ length: hops - 2 }).reduce((message) => second(message, relay), toList()));
    assert.equal(await verdict(chain(10), LIST), PASS);
    assert.match(await verdict(chain(100), LIST), /^permerror .*too many hops/);

    const asked = [];
    const lookup = async (name) => (asked.push(name), { kind: 'found', records: [KEYS.ed] });
    const sets = Array.from({ length: 100 }, (_, n) => `s${n}:ed25519-sha256:`).join();
    const at = await authSite({ lookup }, { dkim2: true });
    assert.match(await verdict(first({ sets }), { at }), /^permerror .*too many signatures/);
    assert.equal(asked.filter((name) => name.includes('_domainkey')).length, 16);

    const padded = (line) => verdict(adding(first(), Array(10_000).fill(line)));
    assert.match(await padded('Comments: x'), /^permerror .*header too large/);
    assert.equal(await padded('X-Pad: x'), PASS);
  });

  it('does not let a short recipe stand for a huge header', async () => {
    for (const [length, count] of [
      [20_000, 1000],
      [1, 20_000],
    ]) {
      const recipe = { h: { ['a'.repeat(length)]: [{ d: Array(count).fill('') }] } };
      assert.match(
        await verdict(second(toList(), { recipe }), LIST),
        /^permerror .*header cannot be rebuilt/,
      );
    }
  });

  it('rebuilds a 50 MB body through one recipe, but not through two', async () => {
    const chunks = Array(800).fill(`${'x'.repeat(998)}\r\n`.repeat(63));
    const body = chunks.join('');
    const recipe = { b: [{ c: [1, 800 * 63] }] };
    const posted = { ...toList({ ...PLAIN, body }), body: `${body}Bye\r\n` };
    const once = second(posted, { recipe, recipients: ['b@example.test', 'all@list.test'] });
    const options = { ...LIST, chunks: [...chunks, 'Bye\r\n'] };
    assert.equal(await verdict(once, options), PASS);
    const twice = second(once, { recipe: { b: [{ c: [1, 800 * 63 + 1] }] } });
    assert.match(await verdict(twice, options), /^permerror .*too large to rebuild/);
  });
});
