// The files that users copied from 0.1.0, unedited, with this version (`npm run build` first).
import assert from 'node:assert/strict';
import { mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse, stringify } from 'smol-toml';
import {
  addSite,
  describeLab,
  Lab,
  RESOLVER,
  Sidecar,
  SmtpClient,
  startPostfix,
  startPowerDns,
  startSendmail,
  startSidecar,
  startUnbound,
  waitFor,
} from '../lab/harness/index.js';
import { CHECKOUT } from '../lab/harness/packages.js';
import { bootSystemd } from '../lab/harness/systemd.js';
import { releasedFile, unpackRelease, workspace } from './upgrade-release.js';

const SOURCES = Array.from({ length: 20 }, (_, index) => `198.18.${index}.7`);
const CONFIG = '/etc/mxfallback/mxfallback.toml';
const PROVIDER = '192.0.2.5';
const COMMON = { user: undefined, gate: { first_syn: 'reset' }, allowlist: { providers: [] } };

describeLab('the files of 0.1.0', (lab) => {
  const fresh = [...SOURCES];
  let examples, client, systemd;
  let sites = 0;

  const newSite = () => addSite(lab, { domain: `site${++sites}.test`, size: 3, ipv6: false });
  const withPostfix = ({ host, domain }, ...snippets) =>
    startPostfix(host, {
      domains: [domain],
      main: ['smtpd_peername_lookup = no', ...snippets.map((name) => releasedFile(`postfix/${name}`))],
    });

  /** Tries the primary and then the secondary. */
  async function fallBack({ mx, domain }, mail = {}) {
    const from = fresh.pop();
    const offer = ({ addresses: [to] }) =>
      client.attempt({ from, to, timeoutMs: 20_000 }, { recipients: [`a@${domain}`], ...mail });
    assert.equal((await offer(mx[0])).accepted, false);
    return offer(mx[1]);
  }

  async function assertGates(site, mta) {
    const [message] = await mta.mailbox.waitFor((await fallBack(site)).id);
    assert.match(message.headers('X-MXFallback').join(), /^pass; reason=fallback/);
  }

  before(async () => {
    // The old examples, in a project that has the new package.
    const project = workspace();
    unpackRelease(project, 'examples');
    examples = join(project, 'examples');
    mkdirSync(join(project, 'node_modules'));
    symlinkSync(CHECKOUT, join(project, 'node_modules/mxfallback'));
    symlinkSync(join(CHECKOUT, 'node_modules/smol-toml'), join(project, 'node_modules/smol-toml'));
    symlinkSync(join(CHECKOUT, 'dist'), join(project, 'dist'));
    client = new SmtpClient(await lab.host('senders', { addresses: SOURCES }));
    writeFileSync(join(project, 'package.json'), '{ "type": "module" }');
    await startUnbound(await lab.host('resolver', { addresses: [RESOLVER] }), {
      stubs: { 'published.test': PROVIDER },
      records: ['sender.test. A 198.51.100.254'],
      server: ['local-zone: "18.198.in-addr.arpa." static'],
    });
  });

  after(() => systemd?.stop());

  it('runs under the old unit, with and without the key user', async () => {
    const site = await newSite();
    await site.host.install('nftables');
    site.host.addUser('mxfallback');
    const mta = await withPostfix(site, 'milter.cf');
    systemd = await bootSystemd(site.host);
    const { host } = systemd;
    // The unit hides /tmp and home directories, where the checkout or Node may be.
    await host.sh(`mkdir -p /usr/lib/mxfallback; mount --bind '${CHECKOUT}' /usr/lib/mxfallback
      touch /usr/lib/mxfallback-node; mount --bind '${process.execPath}' /usr/lib/mxfallback-node`);
    const command = '#!/bin/sh\nexec /usr/lib/mxfallback-node /usr/lib/mxfallback/dist/cli.js "$@"\n';
    host.writeFile('/usr/bin/mxfallback', command, 0o755);
    host.writeFile('/etc/systemd/system/mxfallback.service', releasedFile('examples/mxfallback.service'));
    const service = (...args) => host.run(['systemctl', ...args, 'mxfallback']);
    const logged = (word, count) =>
      waitFor(
        `the log to say ${word}`,
        async () => {
          const { stdout } = await host.run(['journalctl', '--identifier=mxfallback']);
          return stdout.split(` info ${word} `).length > count;
        },
        60_000,
      );
    await host.run(['systemctl', 'daemon-reload']);
    for (const [index, user] of [undefined, 'mxfallback'].entries()) {
      host.writeFile(CONFIG, stringify(site.config({ ...COMMON, state_dir: '/var/lib/mxfallback', user })));
      await service('start');
      await logged('ready', index + 1);
      await service('reload');
      await logged('reloaded', index + 1);
      await assertGates(site, mta);
      await service('stop');
      const { stdout } = await service('show', '--value', '--property=Result');
      assert.equal(stdout, 'success\n');
    }
  });

  for (const [name, start] of Object.entries({
    'milter.cf': (site) => withPostfix(site, 'rfc2505.cf', 'milter.cf'),
    'policy.cf': (site) => withPostfix(site, 'rfc2505.cf', 'policy.cf'),
    'mxfallback.mc': ({ host, domain }) =>
      startSendmail(host, {
        domains: [domain],
        mc: ['mxfallback.mc', 'rfc2505.mc'].map((file) => releasedFile(`sendmail/${file}`)),
      }),
  })) {
    it(`gates a delivery with the old ${name}, beside the RFC 2505 snippet`, async () => {
      const site = await newSite();
      const [mta, sidecar] = await Promise.all([start(site), startSidecar(site.host, site.config(COMMON))]);
      await assertGates(site, mta);
      await sidecar.stop();
    });
  }

  it('serves each old configuration, with the old rules and zone', async () => {
    const files = readdirSync(examples).filter((name) => name.endsWith('.toml'));
    assert.deepEqual(files, ['six-addresses.toml', 'two-addresses.toml']);
    const own = new Lab();
    try {
      const addresses = [9, 10, 11, 12, 13, 14, 15].map((last) => `192.0.2.${last}`);
      const host = await own.host('mx.example.test', { addresses });
      for (const file of files) await (await startSidecar(host, releasedFile(`examples/${file}`))).stop();
      const config = parse(releasedFile('examples/six-addresses.toml'));
      config.access = { rules: join(examples, 'access.rules') };
      config.dns.zones = [{ domain: 'example.test', file: join(examples, 'example.test.zone') }];
      const { code, stderr } = await new Sidecar(host, config).cli(['check-config']);
      assert.equal(code, 0, stderr);
    } finally {
      await own.close();
    }
  });

  it('runs own-stage.js', async () => {
    const site = await newSite();
    await Promise.all([site.host.install('nftables'), withPostfix(site, 'policy.cf')]);
    site.host.writeFile(CONFIG, stringify(site.config(COMMON)));
    const program = site.host.spawn([process.execPath, join(examples, 'own-stage.js'), CONFIG]);
    await program.waitForLog(/ ready /, { timeoutMs: 60_000 });
    const { replies } = await fallBack(site, { sender: '', recipients: [`noreply@${site.domain}`] });
    assert.match(replies.at(-1).text, /^450 .*This address takes no bounces/);
    assert.equal((await program.stop()).code, 0);
  });

  it('publishes with publish-powerdns.js', async () => {
    const site = await addSite(lab, { domain: 'published.test', size: 3, ipv6: false });
    const apiKey = 'lab';
    const provider = await lab.host('provider', { addresses: [PROVIDER] });
    const text = `$ORIGIN ${site.domain}.\n$TTL 60\n@ SOA ns hostmaster 1 60 60 600 60\n@ NS ns\nns A ${PROVIDER}\n@ 1 MX 5 ns\n`;
    const hosts = site.mx.map(({ name, addresses }) => `${name}. A ${addresses[0]}\n`).join('');
    await startPowerDns(provider, { domain: site.domain, text: text + hosts, apiKey });
    site.host.writeFile('/etc/mxfallback/api.key', apiKey);
    const script = join(examples, 'publish-powerdns.js');
    const publish = { command: [process.execPath, script, `http://${PROVIDER}:8081`, 'api.key'] };
    const sidecar = await startSidecar(site.host, site.config({ ...COMMON, dns: undefined, publish }));
    const lookUp = `const resolver = new dns.promises.Resolver(); resolver.setServers(['${PROVIDER}']);
      resolver.resolveMx('${site.domain}').then((records) => console.log(records.length), () => {})`;
    await waitFor(
      'the MX records',
      async () => (await site.host.run([process.execPath, '-e', lookUp])).stdout === '3\n',
    );
    await sidecar.stop();
  });

  it('runs the demo', async () => {
    const host = await lab.host('demo', { packages: ['nftables'] });
    const { stdout } = await host.run([process.execPath, join(examples, 'demo/demo.js')]);
    assert.match(stdout, /got in: 1\n\nX-MXFallback: pass; reason=fallback; /);
  });
});
