// A stock Postfix sends without a break to sites that publish their rotating MX set in each way.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  addSite,
  CHECKOUT,
  describeLab,
  keyFile,
  newKey,
  RESOLVER,
  SmtpClient,
  startPostfix,
  startPowerDns,
  startRedis,
  startSidecar,
  startUnbound,
  waitFor,
} from './harness/index.js';
import { startBind } from './harness/bind.js';
import { startKnot } from './harness/knot.js';
import { startNsd } from './harness/nsd.js';

const ROTATIONS = 4;
const INTERVAL_MS = 5000;
// Unbound counts in whole seconds, so it may serve a 1 s record for 2 s. The fallback takes another, and 2 s are spare.
const ROTATION = { groups: 2, interval: `${INTERVAL_MS}ms`, ttl: '1s', grace: '4s' };
const COMMON = { dns: undefined, rotation: ROTATION, gate: { lease: '4s' }, allowlist: { providers: [] } };
const PACE_MS = 1100;
// A steady sender is soon admitted at every MX. So each message comes from a network that no gate has seen.
const FRESH = Array.from({ length: 100 }, (_, index) => `198.18.${index}.7`);
const key = newKey();

/** A zone with the pool's addresses, some other records, and the MX record of the time before. */
const zoneText = ({ domain, mx }, nameserver, zone = domain) =>
  [
    `$ORIGIN ${zone}.`,
    '$TTL 3600',
    '@ SOA ns1 hostmaster 1 900 300 1209600 2',
    '@ NS ns1',
    `ns1 A ${nameserver}`,
    `${domain}. TXT "v=spf1 -all"`,
    `${domain}. 2 MX 5 ${mx[0].name}.`,
    ...mx.map(({ name, addresses }) => `${name}. A ${addresses[0]}`),
    '',
  ].join('\n');

/** Each starts a site's name servers. `public` is the address that Unbound asks. */
const WAYS = {
  'a served zone file': {
    domain: 'served.test',
    async start(site) {
      const text = zoneText(site, site.nameserver).replace(/.* MX .*\n/, '');
      site.host.writeFile('/etc/mxfallback/zone', text);
      const dns = { listen: site.nameserver, zones: [{ domain: site.domain, file: 'zone' }] };
      return { public: site.nameserver, changes: { dns } };
    },
  },
  'a hidden primary, signed by Knot': {
    domain: 'hidden.test',
    async start({ domain, nameserver }, lab) {
      const address = '192.0.2.3';
      const host = await lab.host('signer', { addresses: [address] });
      await startKnot(host, { domain, primary: nameserver, key, zone: ['dnssec-signing: on'] });
      const nameservers = [{ name: `ns1.${domain}`, addresses: [address] }];
      const dns = { listen: nameserver, nameservers, secondaries: [{ address, key }] };
      return { public: address, nameHost: host, changes: { dns } };
    },
  },
  'updates to the parent zone on Knot': {
    domain: 'mail.parent.test',
    async start(site, lab) {
      const [address, zone] = ['192.0.2.4', 'parent.test'];
      const host = await lab.host('parent', { addresses: [address] });
      await startKnot(host, { domain: zone, text: zoneText(site, address, zone), key });
      return { public: address, zone, changes: { tls_srv: true, publish: { server: address, key } } };
    },
  },
  'the example command and PowerDNS': {
    domain: 'command.test',
    async start(site, lab) {
      const [address, apiKey] = ['192.0.2.5', key.secret];
      const host = await lab.host('provider', { addresses: [address] });
      await startPowerDns(host, { domain: site.domain, text: zoneText(site, address), apiKey });
      site.host.writeFile('/etc/mxfallback/api.key', `${apiKey}\n`);
      const script = join(CHECKOUT, 'examples/publish-powerdns.js');
      const command = [process.execPath, script, `http://${address}:8081`, 'api.key'];
      return { public: address, changes: { tls_srv: true, publish: { command } } };
    },
  },
  'updates from one node, which the gate on another follows': {
    domain: 'nodes.test',
    async start(site, lab) {
      const [address, { domain }] = ['192.0.2.8', site];
      const host = await lab.host('pusher', { addresses: [address], resolver: RESOLVER });
      await Promise.all([
        startKnot(host, { domain, text: zoneText(site, address), key }),
        startRedis(host, 'password'),
      ]);
      const common = { store: `redis://:password@${address}`, publish: { check_every: '600ms' } };
      const publish = { ...common.publish, server: address, key };
      const pusher = { gate: { backend: 'none' }, policy: undefined, milter: undefined, publish };
      await startSidecar(host, site.config({ ...COMMON, ...common, ...pusher }));
      return { public: address, changes: common };
    },
  },
  'updates to a BIND that is down for three intervals': {
    domain: 'outage.test',
    async start(site, lab) {
      const [primary, secondary, { domain }] = ['192.0.2.6', '192.0.2.7', site];
      const zone = [
        `notify explicit; notify-delay 0; also-notify { ${secondary} key "${key.name}"; };`,
        // As docs/dns.md has it.
        `update-policy { grant ${key.name} name ${domain}. MX; grant ${key.name} name _smtp-tls._tcp.${domain}. SRV; };`,
        `allow-transfer { key "${key.name}"; };`,
      ];
      const text = zoneText(site, secondary);
      const host = await lab.host('bind', { addresses: [primary] });
      const target = await startBind(host, { domain, text, zone, extra: [keyFile(key)] });
      await startNsd(await lab.host('nsd', { addresses: [secondary] }), { domain, primary, key });
      const publish = { server: primary, key, zone: domain, timeout: '3s' };
      return { public: secondary, target, changes: { tls_srv: true, publish } };
    },
  },
};

describeLab('each way to publish the MX set', (lab) => {
  const sites = {};
  const all = () => Object.values(sites);
  const sent = [];
  let postfix, sender, duringOutage;

  const dig = async (...args) => (await sender.run(['kdig', `@${RESOLVER}`, ...args])).stdout;

  async function send(to) {
    const index = sent.length;
    assert.ok(index < FRESH.length, `too few rotations: ${all().map(({ sets }) => sets.length)}`);
    const recipients = to.map(({ domain }) => `a@${domain}`);
    const id = await postfix.submit({ recipients, sender: `fresh${index}@sender.test` });
    sent.push({ id, from: FRESH[index], to });
    return sent[index];
  }

  async function firstTry({ id, to }, { domain }) {
    const tries = await postfix.waitForDeliveries(id, to.length);
    return tries.find(({ recipient }) => recipient === `a@${domain}`);
  }

  /** Frozen, the target takes connections and answers none, and applies their updates when it wakes. */
  async function outage({ target, sidecar, sets }) {
    await waitFor('a first rotation', () => sets.length > 1);
    await target.signal('SIGSTOP');
    const [messages, rotations] = [sent.length, sets.length];
    await Promise.all([sleep(3 * INTERVAL_MS), sidecar.waitForLog(/rotation has stopped.*timed out/)]);
    duringOutage = { messages: sent.length - messages, rotations: sets.length - rotations };
    await target.signal('SIGCONT');
  }

  before(async () => {
    for (const { domain } of Object.values(WAYS)) sites[domain] = await addSite(lab, { domain, ipv6: false });
    const resolver = await lab.host('resolver', { addresses: [RESOLVER] });
    sender = await lab.host('sender', { addresses: FRESH, resolver: RESOLVER });
    await sender.install('knot-dnsutils');
    const transports = FRESH.map((_, index) => `fresh${index}@sender.test=fresh${index}:`);
    [postfix] = await Promise.all([
      startPostfix(sender, {
        main: [`sender_dependent_default_transport_maps = inline:{ ${transports.join(', ')} }`],
        master: FRESH.map(
          (address, index) => `fresh${index} unix - - n - - smtp -o smtp_bind_address=${address}`,
        ),
      }),
      ...Object.values(WAYS).map(async ({ domain, start }) => {
        const site = Object.assign(sites[domain], { sets: [] }, await start(sites[domain], lab));
        site.sidecar = await startSidecar(site.host, site.config({ ...COMMON, ...site.changes }));
        site.mta = await startPostfix(site.host, { domains: [domain], policy: true, milter: true });
      }),
    ]);
    const anchor = await waitFor('the signing key', async () => {
      const { stdout } = await sites['hidden.test'].nameHost.run(['keymgr', 'hidden.test', 'ds'], {
        check: false,
      });
      return /^.* DS \d+ \d+ 2 \w+/m.exec(stdout)?.[0];
    });
    const stubs = Object.fromEntries(all().map((site) => [site.zone ?? site.domain, site.public]));
    await startUnbound(resolver, { stubs, trustAnchors: [anchor] });
    const followers = all().filter(({ domain }) => domain !== 'served.test');
    await Promise.all(followers.map(({ sidecar }) => sidecar.waitForLog(/the gate is shut again/)));

    const client = new SmtpClient(sender);
    const look = async ({ domain, sets }) => {
      const set = (await client.mx(domain)).map(({ name }) => name).join(' ');
      if (set !== sets.at(-1)) sets.push(set);
    };
    const traffic = async () => {
      while (all().some(({ sets }) => sets.length <= ROTATIONS)) {
        await Promise.all([send(all()), sleep(PACE_MS), ...all().map(look)]);
      }
    };
    await Promise.all([traffic(), outage(sites['outage.test'])]);
  });

  for (const [way, { domain }] of Object.entries(WAYS)) {
    it(`gates messages and defers none over ${ROTATIONS} rotations, with ${way}`, async () => {
      const site = sites[domain];
      let ungated = 0;
      for (const message of sent) {
        const { status, line } = await firstTry(message, site);
        assert.equal(status, 'sent', line);
        const [header] = (await site.mta.mailbox.waitFor(message.id))[0].headers('X-MXFallback');
        if (header.startsWith('temperror; reason=gate; ')) ungated++;
        else assert.ok(header.startsWith(`pass; reason=fallback; client=${message.from}; `), header);
      }
      assert.doesNotMatch(site.sidecar.log, /two orders of one group|until the nodes agree/);
      // A node opens its gate when a busy machine keeps it from seeing what the other does.
      assert.ok(
        ungated <= (site.changes.store ? sent.length / 4 : 0),
        `${ungated} of ${sent.length} ungated`,
      );
    });
  }

  it('stops rotating while the update target is down, and says so', () => {
    assert.ok(duringOutage.messages >= 3 && duringOutage.rotations <= 1, JSON.stringify(duringOutage));
    const { log } = sites['outage.test'].sidecar;
    assert.match(log, /rotation has stopped.*cannot update outage.test at 192.0.2.6:53[^]*rotation resumes/);
  });

  it('has the signed MX set validated', async () => {
    assert.match(await dig('+dnssec', 'hidden.test', 'MX'), /Flags: qr rd ra ad;[^]*RRSIG\s+MX/);
  });

  for (const domain of ['mail.parent.test', 'command.test']) {
    it(`pushes SRV records in the order of the MX set of ${domain}, and touches nothing else`, async () => {
      const ask = async (name, type) =>
        (await sender.run(['kdig', `@${sites[domain].public}`, '+short', name, type])).stdout
          .trim()
          .split('\n')
          .sort();
      await waitFor('both sets, between two rotations', async () => {
        const [mx, srv] = [await ask(domain, 'MX'), await ask(`_smtp-tls._tcp.${domain}`, 'SRV')];
        return mx.length === 3 && srv.join() === mx.map((record) => record.replace(' ', ' 0 25 ')).join();
      });
      assert.deepEqual(await ask(domain, 'TXT'), ['"v=spf1 -all"']);
    });
  }

  it('leaves a published set that takes mail after kill -9, before and after the lease ends', async () => {
    const dead = all().filter(({ domain }) => domain !== 'served.test');
    await Promise.all(dead.map(({ sidecar }) => sidecar.stop('SIGKILL')));
    const messages = [await send(dead)];
    for (const { host, mx } of dead) {
      const leased = async () =>
        /elements/.test((await host.sh('nft list set inet mxfallback lease')).stdout);
      await waitFor(`the lease of ${mx[0].name} to end`, async () => !(await leased()));
    }
    messages.push(await send(dead));
    for (const message of messages) {
      for (const site of dead) {
        const { status, line } = await firstTry(message, site);
        assert.equal(status, 'sent', line);
      }
    }
  });
});
