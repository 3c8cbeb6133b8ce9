import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { isAfter } from '../../src/mx/nameserver/serials.js';
import { startBind } from './harness/bind.js';
import { addSite, describeLab, keyFile, newKey, startSidecar, waitFor } from './harness/index.js';
import { startKnot } from './harness/knot.js';
import { startNsd } from './harness/nsd.js';

const DOMAIN = 'example.test';
// Too large for one message.
const ZONE = `${readFileSync('test/mx/nameserver/every-type.zone', 'utf8')}$GENERATE 1-1000 bulk$ TXT ${'x'.repeat(100)}\n`;

describeLab('hidden primary', (lab) => {
  const secondaries = [
    { name: 'nsd', address: '192.0.2.3', start: startNsd, key: newKey('nsd.example.test', 'hmac-sha1') },
    { name: 'knot', address: '192.0.2.4', start: startKnot, key: newKey('knot-key', 'hmac-sha512') },
    { name: 'bind', address: '192.0.2.5', start: startBind, key: newKey() },
  ];
  let site, sidecar, client;

  const config = (changes = {}) =>
    site.config({
      gate: { backend: 'smtp' },
      tls_srv: true,
      dns: {
        listen: site.nameserver,
        zones: { domain: DOMAIN, file: 'zone' },
        secondaries: secondaries.map(({ name, address, key }) => ({
          address,
          key: name === 'bind' ? { file: 'bind.key' } : key,
        })),
      },
      ...changes,
    });
  const writeZone = (more) => site.host.writeFile('/etc/mxfallback/zone', `${ZONE}${more}\n`);
  const dig = async (server, ...args) =>
    (await client.run(['dig', `@${server}`, ...args], { check: false })).stdout;
  const ask = async (server, name, type) =>
    (await dig(server, '+short', name, type)).trim().split('\n').sort().join();
  const serial = async (server) => Number((await ask(server, DOMAIN, 'SOA')).split(' ')[2]);
  const withKey = ({ algorithm, name, secret }) => ['-y', `${algorithm}:${name}:${secret}`];
  // The SOA's refresh time is 15 minutes, so only a NOTIFY can end such a wait.
  const everywhere = (what, check) =>
    Promise.all(
      secondaries.map(({ name, address }) => waitFor(`${name} to have ${what}`, () => check(address))),
    );

  before(async () => {
    site = await addSite(lab, { size: 6, ipv6: false });
    client = await lab.host('client', { addresses: ['198.51.100.7'] });
    writeZone('version TXT one');
    site.host.writeFile('/etc/mxfallback/bind.key', keyFile(secondaries[2].key));
    sidecar = await startSidecar(site.host, config());
    await Promise.all([
      client.install('bind9-dnsutils'),
      ...secondaries.map(async ({ name, address, start, key }) =>
        start(await lab.host(name, { addresses: [address] }), {
          domain: DOMAIN,
          primary: site.nameserver,
          key,
        }),
      ),
    ]);
  });

  it('gives NSD, Knot and BIND the whole zone, with its MX and SRV sets', async () => {
    await everywhere('the zone', async (at) => (await ask(at, `version.types.${DOMAIN}`, 'TXT')) === '"one"');
    const hosts = site.mx.map(({ name }, index) => [10 * (index + 1), `${name}.`]);
    for (const { address } of secondaries) {
      assert.equal(await ask(address, DOMAIN, 'MX'), hosts.map((host) => host.join(' ')).join());
      assert.equal(
        await ask(address, `_smtp-tls._tcp.${DOMAIN}`, 'SRV'),
        hosts.map((host) => host.join(' 0 25 ')).join(),
      );
      assert.equal(await ask(address, `bulk1000.types.${DOMAIN}`, 'TXT'), `"${'x'.repeat(100)}"`);
      assert.match(await ask(address, DOMAIN, 'SOA'), / 900 300 2419200 300$/);
    }
  });

  it('refuses a transfer with no key, an unknown key or a wrong secret', async () => {
    const { key } = secondaries[2];
    const whole = await dig(site.nameserver, ...withKey(key), DOMAIN, 'AXFR');
    assert.match(whole, /XFR size: 1\d{3} records \(messages ([2-9]|\d\d)/);
    assert.doesNotMatch(whole, /verify|WARNING/);
    for (const [args, reply] of [
      [[DOMAIN, 'AXFR'], /status: REFUSED/],
      [[DOMAIN, 'IXFR=1'], /status: REFUSED/],
      [[...withKey({ ...key, name: 'other' }), DOMAIN, 'AXFR'], /BADKEY/],
      [[...withKey(newKey()), DOMAIN, 'AXFR'], /BADSIG/],
    ] as const) {
      const output = await dig(site.nameserver, '+comments', ...args);
      assert.match(output, reply);
      assert.doesNotMatch(output, /\sSOA\s/);
    }
    await sidecar.waitForLog(/DNS request denied.*198\.51\.100\.7.*BADSIG/);
    assert.ok(!sidecar.log.includes(key.secret));
  });

  it('keeps the old zone when a reload finds a bad file, and passes a good one on', async () => {
    writeZone('version TXT two\nbad A 1.2.3');
    await sidecar.signal('SIGHUP');
    await sidecar.waitForLog(/zone:\d+: .*is not an IPv4 address/);
    assert.equal(await ask(site.nameserver, `version.types.${DOMAIN}`, 'TXT'), '"one"');
    writeZone('version TXT two');
    await sidecar.signal('SIGHUP');
    await everywhere(
      'the change',
      async (at) => (await ask(at, `version.types.${DOMAIN}`, 'TXT')) === '"two"',
    );
  });

  it('is followed through a restart and through rotations', async () => {
    const before = await serial(site.nameserver);
    await sidecar.restart(config({ rotation: { interval: '2s', ttl: '1s', grace: '1s' } }));
    await everywhere('a higher serial', async (at) => isAfter(await serial(at), before));
    // Following would wait out the fixed set's TTL, which a new state directory has not heard of.
    await sidecar.restart(
      config({ state_dir: 'fresh', rotation: { interval: '2s', ttl: '1s', grace: '1s' } }),
    );
    const seen = new Map(secondaries.map(({ address }) => [address, new Set()]));
    await everywhere('three MX sets', async (at) => seen.get(at).add(await ask(at, DOMAIN, 'MX')).size >= 3);
  });
});
