// The nftables gate as a guest on its host: what it touches, and what it leaves when it cannot run.
import assert from 'node:assert/strict';
import {
  addSite,
  describeLab,
  Sidecar,
  SmtpClient,
  startPostfix,
  startSidecar,
  waitFor,
} from './harness/index.js';

const MAIL = { recipients: ['a@example.test'] };
const OTHER_TABLE =
  'table inet other { chain mark_all { type filter hook prerouting priority 0; ct mark set ct mark | 0x55; }; }';

describeLab('the nftables gate', (lab) => {
  let site, client, mta;
  const nft = async (...args) => (await site.host.run(['nft', ...args])).stdout;
  const at = (index, from) => ({ to: site.mx[index].addresses[0], from });

  before(async () => {
    const addresses = [1, 2, 3, 4].map((network) => `198.18.${network}.7`);
    site = await addSite(lab, { size: 4, ipv6: false });
    client = new SmtpClient(await lab.host('sender', { addresses }));
    mta = await startPostfix(site.host, {
      domains: [site.domain],
      milter: true,
      main: ['smtpd_peername_lookup = no'],
    });
    await site.host.install('nftables');
    await nft(OTHER_TABLE);
  });

  const failures = {
    'nft is missing': [
      { gate: { nft: 'no-such-nft' } },
      {},
      /cannot find the program "no-such-nft"\. Install nftables/,
    ],
    'the capability is missing': [
      {},
      { wrapper: ['setpriv', '--bounding-set=-net_admin'] },
      /needs the capability CAP_NET_ADMIN/,
    ],
    "its table is someone else's": [{ gate: { table: 'other' } }, {}, /inet other is not ours/],
    'a port is taken': [{ milter: { listen: '127.0.0.1:25' } }, {}, /cannot listen on 127\.0\.0\.1:25/],
  };
  for (const [cause, [changes, options, expected]] of Object.entries(failures)) {
    it(`says so and leaves no rules when ${cause}`, async () => {
      const { code, stderr } = await new Sidecar(site.host, site.config(changes), options).cli(['serve']);
      assert.match(stderr, expected);
      assert.equal(code, 1);
      assert.equal(await nft('list tables'), 'table inet other\n');
      assert.match(await nft('list table inet other'), /ct mark set/);
    });
  }

  it('drops the first SYN, resets the second, and guards only its own addresses', async () => {
    const sidecar = await startSidecar(site.host, site.config());
    const primary = await client.connect(at(0, '198.18.1.7'));
    assert.equal(primary.outcome, 'refused');
    await sidecar.waitForLog(/syn=drop reason=primary client=198.18.1.7[^]*syn=reset reason=primary/);
    const { id } = await client.attempt({ to: site.nameserver, from: '198.18.2.7' }, MAIL);
    assert.match((await mta.mailbox.waitFor(id))[0].headers('X-MXFallback')[0], /^none; reason=unseen; /);
    assert.equal((await client.connect({ ...at(2, '198.18.2.7'), port: 53 })).outcome, 'refused');

    const second = new Sidecar(site.host, site.config(), { directory: '/etc/second' });
    assert.match((await second.cli(['serve'])).stderr, /another mxfallback running/);
    assert.match(await nft('list tables'), /mxfallback/);

    assert.equal((await sidecar.stop()).code, 0);
    assert.equal(await nft('list tables'), 'table inet other\n');
  });

  it('keeps notes, connections and verdicts across rotations, and tells the hook', async () => {
    const sidecar = await startSidecar(
      site.host,
      site.config({
        gate: { first_syn: 'reset', hold: '60s' },
        rotation: {
          interval: '2s',
          ttl: '1s',
          grace: '1s',
          hook: 'echo "$MXFALLBACK_GROUP $MXFALLBACK_PRIMARY" >>state/turns',
        },
      }),
    );
    const rotations = (count) => {
      const from = sidecar.log.length;
      return sidecar.waitForLog(new RegExp(`(rotation [^]*){${count}}`), { from });
    };
    await rotations(1);
    const [primary, secondary] = await client.mx(site.domain, site.nameserver);
    assert.equal((await client.connect({ to: primary.ipv4, from: '198.18.3.7' })).outcome, 'refused');
    assert.doesNotMatch(sidecar.log, /syn=drop/);
    await rotations(1);
    const connection = await client.connect({ to: secondary.ipv4, from: '198.18.3.7' });
    await rotations(2);
    const { id } = await connection.send(MAIL);
    assert.match((await mta.mailbox.waitFor(id))[0].headers('X-MXFallback')[0], /^pass; reason=fallback; /);
    const turns = () => site.host.readFile('/etc/mxfallback/state/turns').trim().split('\n');
    await waitFor('the hook', () => turns().length >= 5);
    assert.ok(
      turns().some((line) => new RegExp(`^[AB] ${primary.ipv4} 192`).test(line)),
      turns().join('\n'),
    );
    await sidecar.stop();
  });
});
