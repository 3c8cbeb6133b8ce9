import assert from 'node:assert/strict';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { parseCidr } from '../../../../src/base/net/ranges.js';
import { FETCHES, LogoCache } from '../../../../src/smtp/stages/authentication/bimi/cache.js';
import { BimiFailure } from '../../../../src/smtp/stages/authentication/bimi/failure.js';
import { mayConnect } from '../../../../src/smtp/stages/authentication/bimi/guard.js';
import { logoReader } from '../../../../src/smtp/stages/authentication/bimi/logo.js';
import { parseRecord } from '../../../../src/smtp/stages/authentication/bimi/record.js';
import { ip, MINUTE, savedForms, scratch, SEED, testClock } from '../../../fixtures.js';
import { authority, svg } from './marks.js';
import { authSite, BODY, COVERED, dmarc, KEY, signature, txt } from './site.js';

describe("BIMI's address guard, as a function", () => {
  it('allows only port 443 of public addresses', () => {
    const closed = `0.0.0.0 0.1.2.3 10.0.0.1 100.64.0.1 127.0.0.1 169.254.169.254 168.63.129.16 172.31.0.1 192.0.0.192
      192.0.2.1 192.168.1.1 198.18.0.1 224.0.0.1 240.0.0.1 255.255.255.255 :: ::1 ::ffff:10.0.0.1 ::a00:1
      64:ff9b::a00:1 2002:a00:1:: 2001::1 2001:db8::1 3fff::1 fd00:ec2::254 fe80::1 fec0::1 ff02::1`;
    for (const text of closed.split(/\s+/)) assert.equal(mayConnect(ip(text), 443, []), false, text);
    for (const text of ['172.32.0.1', '2a00::1'])
      assert.deepEqual(
        [443, 25].map((port) => mayConnect(ip(text), port, [])),
        [true, false],
      );
  });

  it('allows a named network, and no more', () => {
    const allowed = (text) => mayConnect(ip(text), 8443, [parseCidr('10.1.0.0/16')]);
    assert.deepEqual(['10.1.255.255', '10.2.0.0', '::a01:1'].map(allowed), [true, false, false]);
  });
});

describe("BIMI's parsers", () => {
  it('takes from any record only a plain HTTPS URL', () =>
    fc.assert(
      fc.property(
        fc.constantFrom('https://a.test/', 'https://', 'http://a.test/', ''),
        fc.string(),
        (start, rest) => {
          let href;
          try {
            href = parseRecord(`v=BIMI1; l=${start}${rest}`).logo.href;
          } catch (error) {
            return error instanceof BimiFailure;
          }
          return /^https:\/\/[^\s;,"]+$/.test(href);
        },
      ),
      SEED,
    ));

  it('refuses an address or a login in a URL', () => {
    for (const host of ['192.0.2.1', '0xc0000201', '[2001:db8::1]', 'a:b@c.test'])
      assert.throws(() => parseRecord(`v=BIMI1; l=https://${host}/`), /not acceptable/);
  });

  it('refuses a logo that could act, or refer elsewhere', () => {
    const read = logoReader();
    const good = `<?xml version="1.0" encoding="UTF-8"?>\n<!-- c -->\n${svg('<use href="#a" fill="url(#b)"/>')}\n`;
    assert.equal(read(gzipSync(good)).toString(), good);
    for (const bad of [
      svg('<script/>'),
      svg('<s:script xmlns:s="http://www.w3.org/2000/svg"/>'),
      svg('<g onload="x()"/>'),
      svg('<use href="https://a.test/"/>'),
      svg('<g fill="&#117;rl(https://a.test/)"/>'),
      svg('<foreignObject/>'),
      svg('<g>'),
      svg().replace('tiny-ps', 'full'),
      `<?xml-stylesheet href="a"?>${svg()}`,
      `<!DOCTYPE svg>${svg()}`,
      gzipSync(svg(' '.repeat(1e6))),
    ])
      assert.throws(() => read(Buffer.from(bad)), /not SVG Tiny PS/, String(bad));
  });
});

describe("BIMI's cache", () => {
  const logo = async () => Buffer.of(1);

  it('rations fetches by network and in all, each minute', async () => {
    const clock = testClock();
    const cache = new LogoCache(clock);
    const from = (n) => ip(`198.18.${Math.floor(n / FETCHES.perNetwork)}.1`);
    for (let n = 0; n < FETCHES.perMinute; n++) {
      if (n === FETCHES.perNetwork) await assert.rejects(cache.get('new', from(0), logo), /too many/);
      await cache.get(`${n}`, from(n), logo);
    }
    await assert.rejects(cache.get('new', from(999), logo), /too many/);
    await cache.get('0', from(0), assert.fail);
    clock.pass(MINUTE);
    await cache.get('new', from(0), logo);
  });

  it('bounds the fetches that run at once', async () => {
    const cache = new LogoCache(testClock());
    for (let n = 0; n < FETCHES.atOnce; n++)
      void cache.get(`${n}`, ip(`198.18.${n}.1`), () => new Promise(() => {}));
    await assert.rejects(cache.get('new', ip('198.19.0.1'), logo), /too many/);
  });
});

describe('BIMI', () => {
  const LOGO = svg();
  const servers = [];
  let ca, files, base, unnamed, held;
  let [requests, connections] = [[], []];

  before(async () => {
    ca = authority();
    const forged = authority().mark('bank.test', LOGO);
    files = {
      logo: LOGO,
      other: svg('<rect/>'),
      large: svg(' '.repeat(25_000)),
      huge: svg(' '.repeat(40_000)),
      mark: ca.mark('bank.test', LOGO) + ca.root,
      shop: ca.mark('shop.test', LOGO),
      expired: ca.mark('bank.test', LOGO, { days: 1 }),
      purpose: ca.mark('bank.test', LOGO, { purpose: 'serverAuth' }),
      forged,
      rooted: forged + ca.root,
    };
    const tls = ca.server('*.bank.test');
    const listen = async (address, name) => {
      const server = createServer(tls, ({ url }, response) => {
        const path = url.slice(1);
        requests.push(path);
        const location = {
          moved: '/logo',
          loop: '/loop',
          away: `${unnamed}/logo`,
          plain: base.replace('https', 'http'),
        }[path];
        if (path === 'slow') held = response;
        else
          response
            .writeHead(location ? 302 : files[path] ? 200 : 404, location && { location })
            .end(files[path]);
      });
      servers.push(server.on('connection', () => connections.push(address)));
      await once(server.listen(0, address), 'listening');
      return `https://${name}:${server.address().port}`;
    };
    [base, unnamed] = [await listen('127.0.0.1', 'www.bank.test'), await listen('127.0.0.2', 'in.bank.test')];
  });
  beforeEach(() => void ([requests, connections] = [[], []]));
  after(() => servers.forEach((server) => server.close().closeAllConnections()));

  async function site(tags, { zone = {}, settings = {}, lines = [], author = 'bank.test' } = {}) {
    const made = await authSite(
      {
        [author]: COVERED,
        '_dmarc.bank.test': dmarc('p=reject'),
        'default._bimi.bank.test': txt(`v=BIMI1; ${tags.replaceAll('=/', `=${base}/`)}`),
        'www.bank.test': { A: ['127.0.0.1'] },
        'in.bank.test': { A: ['127.0.0.2'] },
        ...zone,
      },
      { bimi: true, bimi_roots: ca.rootFile, bimi_networks: ['127.0.0.1'], ...settings },
    );
    return { ...made, send: () => made.offer([`From: a@${author}`, ...lines], { sender: `a@${author}` }) };
  }

  it('adds a certified logo, which it fetches once from the address that it looked up', async () => {
    const { send, resolver } = await site('l=/logo; a=/mark');
    for (const { added } of [await send(), await send()]) {
      const [results, location, indicator] = added.map((value) => value.replace(/\s+/g, ' '));
      assert.match(results, /bimi=pass header.d=bank.test header.selector=default policy.authority=pass$/);
      assert.equal(location, `v=BIMI1; l=${base}/logo; a=${base}/mark`);
      assert.equal(Buffer.from(indicator, 'base64').toString(), LOGO);
    }
    assert.deepEqual(requests, ['logo', 'mark']);
    assert.equal(resolver.asked.filter((asked) => asked === 'A www.bank.test').length, 2);
  });

  const policy = (tags) => ({ zone: { '_dmarc.bank.test': dmarc(tags) } });
  const laxAbove = { '_dmarc.bank.test': dmarc('p=none'), '_dmarc.news.bank.test': dmarc('p=reject') };
  for (const [tags, expected, fields, options] of [
    ['l=/moved', /pass .*authority=none/, 2],
    ['l=/logo; a=/mark', /pass header.d=bank.test/, 2, { author: 'news.bank.test' }],
    ['l=/large', /pass reason="no room/, 1],
    ['l=/logo', /none$/, 0, { lines: ['BIMI-Selector: v=BIMI1; s=other'] }],
    ['l=; a=', /declined/],
    ['l=/logo; l=/logo', /fail reason="the record/],
    ['l=/other; a=/mark', /fail .*not the certified/],
    ['l=/logo; a=/shop', /fail .*another domain/],
    ['l=/logo; a=/expired', /fail .*not valid/],
    ['l=/logo; a=/purpose', /fail .*not valid/],
    ['l=/logo; a=/forged', /fail .*not trusted/],
    ['l=/logo; a=/rooted', /fail .*not trusted/],
    ['l=/huge', /fail .*too large/],
    ['l=/absent', /fail .*404/],
    ['l=/loop', /fail .*too many redirects/],
    ['l=/plain', /fail .*not HTTPS/],
    ['l=/away', /fail .*not public/],
    ['l=/logo', /temperror .*fetch failed/, 0, { settings: { bimi_roots: undefined } }],
    ['l=/logo', /temperror .*looked up/, 0, { zone: { 'default._bimi.bank.test': 'timed out' } }],
    ['l=/logo', /skipped .*no certificate/, 0, { settings: { bimi_certified_only: true } }],
    ['l=/logo', /skipped .*did not pass/, 0, { zone: { 'bank.test': txt('v=spf1 -all') } }],
    ['l=/logo', /skipped .*not enforced/, 0, policy('p=none')],
    ['l=/logo', /skipped .*not enforced/, 0, policy('p=reject; sp=none')],
    ['l=/logo', /skipped .*not enforced/, 0, policy('p=quarantine; pct=50')],
    ['l=/logo', /skipped .*not enforced/, 0, { author: 'news.bank.test', zone: laxAbove }],
  ]) {
    it(`gives ${expected.source} for ${tags} ${JSON.stringify(options) ?? ''}`, async () => {
      const { code, added } = await (await site(tags, options)).send();
      assert.match(added[0].replace(/\s+/g, ' '), new RegExp(`bimi=${expected.source}`));
      assert.deepEqual([code, added.length - 1], [250, fields ?? 0]);
      assert.ok(!connections.includes('127.0.0.2'));
    });
  }

  it("gives no logo to text that was added beyond a signature's l=", async () => {
    const { offer } = await site('l=/logo', { zone: { 's._domainkey.bank.test': KEY } });
    const from = 'From: a@bank.test';
    const limited = signature('bank.test', from, BODY, (field) =>
      field.replace(' h=', ` l=${BODY.length}; h=`),
    );
    const chunks = [BODY, 'Pay here.\r\n'];
    const replayed = await offer([limited, from], { chunks });
    assert.match(replayed.header, /dmarc=pass .* bimi=skipped reason="part of the body is not signed"$/);
    assert.deepEqual([replayed.code, replayed.added.length, requests], [250, 1, []]);
    assert.match((await offer([limited, from])).header, /bimi=pass/);
    assert.match((await offer([limited, from], { chunks, sender: 'a@bank.test' })).header, /bimi=pass/);
  });

  it('does not connect to loopback unless it is named', async () => {
    const { header } = await (await site('l=/logo', { settings: { bimi_networks: [] } })).send();
    assert.match(header, /bimi=fail .*not public/);
    assert.deepEqual(connections, []);
  });

  it('refuses a server whose certificate is for another name', async () => {
    const zone = { 'www.shop.test': { A: ['127.0.0.1'] } };
    const { header } = await (await site(`l=${base.replace('bank', 'shop')}/logo`, { zone })).send();
    assert.match(header, /bimi=temperror/);
    assert.deepEqual([connections, requests], [['127.0.0.1'], []]);
  });

  it('lets a message go while the server is silent, and has the logo for the next', async () => {
    const { send } = await site('l=/slow', { settings: { deadline: '2s' } });
    assert.match((await send()).header, /dmarc=pass .* bimi=temperror/);
    held.end(LOGO);
    assert.match((await send()).header, /bimi=pass/);
    assert.deepEqual(requests, ['slow']);
  });

  it('reads its roots however they were saved, and names a file that holds none', async () => {
    const file = join(scratch(), 'roots.pem');
    for (const form of Object.values(savedForms(`# Our CA\n${ca.root}`))) {
      writeFileSync(file, form);
      assert.match(
        (await (await site('l=/logo', { settings: { bimi_roots: file } })).send()).header,
        /bimi=pass/,
      );
    }
    writeFileSync(file, 'nothing');
    await assert.rejects(
      site('l=/logo', { settings: { bimi_roots: file } }),
      /roots.pem: authentication.bimi_roots/,
    );
  });
});
