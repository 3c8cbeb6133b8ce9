// Real senders without a queue, against the kernel gate with [evidence]. One of them comes from the npm registry.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  addSite,
  describeLab,
  RESOLVER,
  startNpmSendmail,
  startPostfix,
  startSidecar,
  startSwaks,
  startUnbound,
} from '../lab/harness/index.js';

const HOLD_MS = 4000;
/** npm's sendmail takes the MX hosts in the resolver's order, so a domain is published for each order. */
const ORDERS = ['012', '021', '102', '120', '201', '210'];
const ordered = (order) => `order${order}.test`;

/** Each has a network and a domain of its own. */
const SENDERS = {
  listed: { start: startSwaks, name: true },
  named: { start: startSwaks, name: true, spf: true },
  nameless: { start: startSwaks, spf: true },
  'alone-named': { start: startSwaks, name: true },
  'alone-spf': { start: startNpmSendmail, spf: true },
  'alone-doubtful': { start: startSwaks },
  ...Object.fromEntries(
    ORDERS.map((_, index) => [
      `script-${'abcdef'[index]}`,
      { start: startNpmSendmail, name: true, spf: true },
    ]),
  ),
};

describeLab('senders without a queue', (lab) => {
  const mailers = {};
  let gated, alone;

  /** Whether one try puts the message in the mailbox. */
  async function arrives(sender, domain) {
    const id = await mailers[sender].send({ sender: `app@${sender}.test`, recipients: [`user@${domain}`] });
    if (id) await (domain === 'alone.test' ? alone : gated).mailbox.waitFor(id);
    return id !== undefined;
  }

  before(async () => {
    const [resolver, site, single] = await Promise.all([
      lab.host('resolver', { addresses: [RESOLVER] }),
      addSite(lab, { size: 3, ipv6: false }),
      addSite(lab, { domain: 'alone.test', size: 1, ipv6: false }),
    ]);
    const records = [
      ...[...site.mx, ...single.mx].map(({ name, addresses }) => `${name}. A ${addresses[0]}`),
      `alone.test. MX 10 ${single.mx[0].name}.`,
      ...ORDERS.flatMap((order) =>
        [...order].map((rank) => `${ordered(order)}. MX ${10 * (+rank + 1)} ${site.mx[rank].name}.`),
      ),
    ];
    const hosts = [];
    await Promise.all(
      Object.entries(SENDERS).map(async ([sender, { start, name, spf }], index) => {
        const address = `198.18.${index}.7`;
        const host = await lab.host(`mail.${sender}.test`, { addresses: [address], resolver: RESOLVER });
        await host.sh('echo 2 >/proc/sys/net/ipv4/tcp_syn_retries');
        if (name) hosts.push(host);
        if (spf) records.push(`${sender}.test. TXT "v=spf1 ip4:${address} -all"`);
        mailers[sender] = await start(host);
      }),
    );
    await startUnbound(resolver, { hosts, records, server: ['rrset-roundrobin: no'] });
    const domains = ORDERS.map(ordered);
    const common = { dns: undefined, policy: undefined, evidence: {} };
    const gate = { backend: 'nftables', hold: `${HOLD_MS}ms` };
    site.host.writeFile('/etc/postgrey/whitelist_clients', 'listed.test\n');
    const allowlist = { providers: [], files: ['/etc/postgrey/whitelist_clients'] };
    [gated, alone] = await Promise.all([
      startPostfix(site.host, { domains, milter: true }),
      startPostfix(single.host, { domains: [single.domain], milter: true }),
      startSidecar(site.host, site.config({ ...common, domains, gate, allowlist })),
      startSidecar(single.host, single.config({ ...common, gate: { backend: 'none' } })),
    ]);
  });

  it("takes mail from npm's sendmail with a name and SPF, in every order of the MX hosts", async () => {
    const results = await Promise.all(
      ORDERS.map(async (order, index) => [order, await arrives(`script-${'abcdef'[index]}`, ordered(order))]),
    );
    assert.deepEqual(
      results,
      ORDERS.map((order) => [order, true]),
    );
  });

  it('takes the first message of swaks from an allowlisted name', async () => {
    assert.equal(await arrives('listed', ordered('012')), true);
  });

  it('refuses the first message of swaks, and takes one after the hold only with a name', async () => {
    const both = () => Promise.all(['named', 'nameless'].map((sender) => arrives(sender, ordered('012'))));
    assert.deepEqual(await both(), [false, false]);
    // A try within the hold would start it again, so this cannot be polled.
    await sleep(HOLD_MS + 2000);
    assert.deepEqual(await both(), [true, false]);
  });

  it('with one address, takes the first message of a sender that has a name or SPF', async () => {
    const senders = ['alone-named', 'alone-spf', 'alone-doubtful'];
    const results = await Promise.all(senders.map((sender) => arrives(sender, 'alone.test')));
    assert.deepEqual(results, [true, true, false]);
  });
});
