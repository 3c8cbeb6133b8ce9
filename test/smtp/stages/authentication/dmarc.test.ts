import assert from 'node:assert/strict';
import { authSite, COVERED, dmarc, KEY, signature, txt } from './site.js';

/** The DMARC result and policy for an author, with an SPF pass for `spf` and a good signature by `dkim`. */
async function verdict(zone, author, { spf = 'bounces.test', dkim = undefined } = {}) {
  const { offer } = await authSite({ [spf]: COVERED, [`s._domainkey.${dkim?.toLowerCase()}`]: KEY, ...zone });
  const from = `From: a@${author}`;
  const { header } = await offer([...(dkim ? [signature(dkim, from)] : []), from], { sender: `a@${spf}` });
  return /dmarc=(\w+)(?:.*policy\.dmarc=(\w+))?/.exec(header).slice(1).join(' ').trim();
}

describe('DMARC', () => {
  it('stops at psd=n, for the policy and for alignment', async () => {
    const zone = (tags) => ({
      '_dmarc.org.test': dmarc('p=reject'),
      '_dmarc.unit.org.test': dmarc(`p=quarantine${tags}`),
    });
    const author = 'a.unit.org.test';
    assert.equal(await verdict(zone('; psd=n'), author, { dkim: 'org.test' }), 'fail quarantine');
    assert.equal(await verdict(zone('; psd=n'), author, { spf: 'b.unit.org.test' }), 'pass quarantine');
    assert.equal(await verdict(zone('; psd=n'), 'org.test', { dkim: 'unit.org.test' }), 'fail reject');
    assert.equal(await verdict(zone(''), author, { dkim: 'org.test' }), 'pass reject');
  });

  it('takes the policy of a psd=y domain, below which neighbours do not align', async () => {
    const zone = { '_dmarc.bank.test': dmarc('p=reject; psd=y') };
    assert.equal(await verdict(zone, 'one.bank.test', { dkim: 'two.bank.test' }), 'fail reject');
    assert.equal(await verdict(zone, 'one.bank.test', { dkim: 'mail.one.bank.test' }), 'pass reject');
  });

  it('ignores a record between the author and its organizational domain', async () => {
    const zone = { '_dmarc.org.test': dmarc('p=reject'), '_dmarc.mid.org.test': dmarc('p=none') };
    assert.equal(await verdict(zone, 'a.mid.org.test'), 'fail reject');
    assert.equal(await verdict(zone, 'mid.org.test'), 'fail none');
  });

  it('applies np to a name that does not exist, and sp to one that does', async () => {
    const zone = {
      '_dmarc.org.test': dmarc('p=none; sp=quarantine; np=reject'),
      'text.org.test': txt('no address'),
      'lame.org.test': 'SERVFAIL',
    };
    assert.equal(await verdict(zone, 'gone.org.test'), 'fail reject');
    assert.equal(await verdict(zone, 'text.org.test'), 'fail quarantine');
    assert.equal(await verdict(zone, 'lame.org.test'), 'temperror');
    assert.equal(await verdict(zone, 'org.test'), 'fail none');
  });

  it('takes a CNAME to nowhere for a name that exists', async () => {
    const zone = { '_dmarc.org.test': dmarc('p=none; sp=quarantine; np=reject') };
    const { offer, resolver } = await authSite(zone);
    const { lookup } = resolver;
    resolver.lookup = (name, type) =>
      type === 'CNAME' ? Promise.resolve({ kind: 'found', records: ['gone.test'] }) : lookup(name, type);
    assert.match((await offer(['From: a@alias.org.test'])).header, /policy\.dmarc=quarantine/);
  });

  it('lowers the policy by one step for t=y', async () => {
    const under = (tags) => verdict({ '_dmarc.org.test': dmarc(tags) }, 'org.test');
    assert.equal(await under('p=reject; t=y'), 'fail quarantine');
    assert.equal(await under('p=quarantine; t=y'), 'fail none');
    assert.equal(await under('p=reject; t=n'), 'fail reject');
  });

  it('wants the very same domain under strict alignment, for each method by itself', async () => {
    const under = (tags, by) => verdict({ '_dmarc.org.test': dmarc(`p=reject; ${tags}`) }, 'Org.test', by);
    assert.equal(await under('adkim=s', { dkim: 'mail.org.test' }), 'fail reject');
    assert.equal(await under('adkim=s', { dkim: 'ORG.test' }), 'pass reject');
    assert.equal(await under('adkim=s', { spf: 'mail.org.test' }), 'pass reject');
    assert.equal(await under('aspf=s', { spf: 'mail.org.test' }), 'fail reject');
    assert.equal(await under('aspf=s', { spf: 'org.test' }), 'pass reject');
    assert.equal(await under('aspf=s', { dkim: 'mail.org.test' }), 'pass reject');
  });

  it('walks a long name in eight queries', async () => {
    const { offer, resolver } = await authSite({});
    assert.match((await offer(['From: a@a.b.c.d.e.f.g.h.i.j.org.test'])).header, /dmarc=none/);
    const walk = resolver.asked.filter((query) => query.includes('_dmarc'));
    assert.deepEqual(
      [walk.length, walk[1], walk[7]],
      [8, 'TXT _dmarc.f.g.h.i.j.org.test', 'TXT _dmarc.test'],
    );
  });

  it('gives temperror where DNS kept an aligned identifier from passing, and only there', async () => {
    const zone = { '_dmarc.org.test': dmarc('p=reject') };
    const dead = (name) => ({ ...zone, [name]: 'SERVFAIL' });
    assert.equal(await verdict(dead('s._domainkey.org.test'), 'org.test', { dkim: 'org.test' }), 'temperror');
    assert.equal(await verdict(dead('b.org.test'), 'org.test', { spf: 'b.org.test' }), 'temperror');
    assert.equal(await verdict(dead('bounces.test'), 'org.test'), 'fail reject');
  });

  it('reads an international author domain', async () => {
    const zone = { '_dmarc.xn--bcher-kva.test': dmarc('p=reject') };
    assert.equal(await verdict(zone, 'Bücher.test', { spf: 'xn--bcher-kva.test' }), 'pass reject');
  });

  it('lets no message pass without one author domain, and no second author hide a failure', async () => {
    const { offer } = await authSite({
      'bounces.test': COVERED,
      '_dmarc.bounces.test': dmarc('p=reject'),
      '_dmarc.bank.test': dmarc('p=reject'),
    });
    const [own, bank] = ['a@bounces.test', 'a@bank.test'];
    for (const [headers, expected] of [
      [[], /dmarc=permerror reason="no author domain"$/],
      [['From: nobody:;'], /dmarc=permerror/],
      [['From: bounces.test'], /dmarc=permerror/],
      [[`From: ${own} (${'x'.repeat(20_000)})`], /dmarc=permerror/],
      [[`From: ${own}`, `From: ${own}`], /dmarc=permerror reason="several From fields"$/],
      [[`From: ${own}, a@plain.test`], /dmarc=permerror reason="several author domains"$/],
      [[`From: ${own}, b@bounces.test`], /dmarc=pass/],
      [[`From: ${own}`, `FROM: ${bank}`], /dmarc=fail .* header.from=bank.test policy.dmarc=reject/],
      [[`From: ${bank}, ${own}`], /dmarc=fail .* header.from=bank.test policy.dmarc=reject/],
      [[`From: "${own}" <${bank}>`], /dmarc=fail header.from=bank.test/],
    ]) {
      assert.match((await offer(headers)).header, expected, headers.join().slice(0, 80));
    }
  });
});
