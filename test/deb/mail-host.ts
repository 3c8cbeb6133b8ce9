// A mail host in service, with no Node: systemd, dpkg, and a Postfix that has postgrey, OpenDKIM and rspamd.
// A Postfix elsewhere sends to it without a pause.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  bootSystemd,
  RESOLVER,
  SmtpClient,
  startOpenDkim,
  startPostfix,
  startRspamd,
  startSyslog,
  startUnbound,
  SUBMISSION,
  waitFor,
} from '../lab/harness/index.js';

export const BOT = '203.0.113.66';
/** Where the machine's own Node can still be had. */
export const SPARE_NODE = '/run/lab/node';
const SENDER = '198.51.100.7';
const MAIL = { recipients: ['ann@example.test'] };
const PATH = '/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin';
const MOST_MESSAGES = 1000;

/** A lab host has the machine's files, but no record of their packages. apt needs one of what we depend on. */
async function recordPackages(host) {
  const present = ['adduser', 'dpkg', 'init-system-helpers', 'iproute2', 'libc6', 'libgcc-s1', 'libstdc++6'];
  const listed = execFileSync('dpkg-query', ['-Wf', '${Package} ${Version}\n', ...present], {
    encoding: 'utf8',
  });
  const { stdout } = await host.sh('nft --version; dpkg --print-architecture');
  const [, nft, architecture] = /v([\d.]+).*\n(\w+)/.exec(stdout);
  const entries = [...new Set(listed.trim().split('\n')), `nftables ${nft}`].map((line) => {
    const [name, version] = line.split(' ');
    host.writeFile(`/var/lib/dpkg/info/${name}.list`, '');
    return `Package: ${name}\nStatus: install ok installed\nArchitecture: ${architecture}\nVersion: ${version}\nMaintainer: lab\nDescription: lab\n`;
  });
  host.writeFile('/var/lib/dpkg/status', entries.join('\n'));
  // What a container's image does to keep services from starting, and manuals from being installed.
  await host.sh(`rm -f /usr/sbin/policy-rc.d /etc/dpkg/dpkg.cfg.d/* /etc/apt/apt.conf.d/* /etc/apt/sources.list.d/*
    : >/etc/apt/sources.list
    mkdir -p /var/lib/dpkg/updates /var/{lib/apt/lists,cache/apt/archives}/partial /var/log/apt`);
}

async function startPostgrey(host) {
  host.addUser('postgrey');
  await host.sh(`install -d -o postgrey -g postgrey /var/lib/postgrey /etc/postgrey
    cp /usr/share/postgrey/whitelist_* /etc/postgrey/`);
  await host.waitForPort(10023, host.spawn(['postgrey', '--inet=127.0.0.1:10023', '--delay=1']));
}

/** Its MX is the first of the addresses. */
export async function startMailHost(lab, addresses) {
  const [outer, resolver, outside] = await Promise.all([
    lab.host('mail.example.test', { addresses, resolver: RESOLVER, packages: ['nftables'] }),
    lab.host('resolver', { addresses: [RESOLVER] }),
    lab.host('out.sender.test', { addresses: [SENDER, BOT], resolver: RESOLVER }),
  ]);
  const address = `mail.example.test. A ${addresses[0]}`;
  // The sender has no reverse name, so that only postgrey's memory of it, or a fallback, spares it a wait.
  await startUnbound(resolver, { records: ['example.test. MX 10 mail.example.test.', address] });
  await outer.install('postfix', 'opendkim', 'rspamd', 'postgrey');
  await recordPackages(outer);
  const systemd = await bootSystemd(outer);
  const { host } = systemd;
  const sh = (script, options) =>
    host.sh(script, { env: { PATH }, cwd: '/', timeoutMs: 300_000, ...options });
  const ids = [];
  let [sending, sender, receiver] = [Promise.resolve()];
  let stopped = false;

  try {
    await sh(`cp '${process.execPath}' ${SPARE_NODE}
      rm -rf /usr/{,local/}bin/{node,nodejs,npm,npx} /usr/{,local/}lib/node_modules
      # The lab's systemd looks for units there, and what packages install must arrive there.
      mount -n --bind /run/lab/units /usr/lib/systemd/system`);
    await startSyslog(host);
    const [dkim, rspamd] = await Promise.all([
      startOpenDkim(host, 'example.test'),
      startRspamd(host, { 'local.d/actions.conf': 'reject = 500; add_header = 400; greylist = 300;' }),
      startPostgrey(host),
    ]);
    [receiver, sender] = await Promise.all([
      startPostfix(host, {
        domains: ['example.test'],
        main: [
          `smtpd_milters = ${dkim.milter}, ${rspamd.milter}`,
          'non_smtpd_milters = $smtpd_milters',
          'smtpd_recipient_restrictions = permit_mynetworks, reject_unauth_destination,',
          '    check_policy_service inet:127.0.0.1:10023',
        ],
        master: [SUBMISSION],
      }),
      startPostfix(outside, { main: ['smtp_connection_cache_on_demand = no'] }),
    ]);
    const client = new SmtpClient(outside);
    const offer = (from, to) => client.attempt({ from, to, timeoutMs: 5000 }, MAIL);
    assert.match((await offer(SENDER, addresses[0])).replies.at(-1).text, /^450 .*Greylisted/);
    await waitFor('postgrey to trust the sender', async () => (await offer(SENDER, addresses[0])).accepted);

    sending = (async () => {
      while (!stopped && ids.length < MOST_MESSAGES) {
        ids.push(await sender.submit(MAIL));
        await Promise.all([sender.waitForDeliveries(ids.at(-1)), sleep(500)]);
      }
    })();
    // nextVerdict and finish report its failure.
    sending.catch(() => {});

    return {
      host,
      /** Copies from the machine, whose /tmp is out of sight under systemd. */
      copyIn: (from, to) => outer.sh(`mkdir -p "$(dirname ${to})"; cp -a '${from}' ${to}`),
      sh,
      offer,
      /** The header of a message that is sent from now on. Fails if any message so far was deferred. */
      async nextVerdict() {
        const index = ids.length + 1;
        const id = await Promise.race([waitFor('a message', () => ids[index], 90_000), sending]);
        await sender.waitForDeliveries(id);
        assert.deepEqual(sender.deferrals(), []);
        await rspamd.hitsOf(id);
        return (await receiver.mailbox.waitFor(id))[0].headers('X-MXFallback').join();
      },
      /** Replaces the zone, with no moment at which it is missing. */
      async publish(records) {
        const lines = [address, ...records].map((record) => `local-data: "${record}"`);
        const kept = resolver
          .readFile('/etc/unbound/unbound.conf')
          .replace(/^local-data: .*example\.test.*\n/gm, '');
        resolver.writeFile('/etc/unbound/unbound.conf', `${kept}server:\n${lines.join('\n')}\n`);
        await resolver.run(['unbound-control', 'reload']);
      },
      /** Ends the sending, and returns how many messages went. Each arrived at its first try. */
      async finish() {
        stopped = true;
        await sending;
        assert.deepEqual(
          sender.deliveries().map(({ status }) => status),
          ids.map(() => 'sent'),
        );
        for (const id of ids) await receiver.mailbox.waitFor(id);
        return ids.length;
      },
      async stop() {
        stopped = true;
        await sending.catch(() => {});
        await systemd.stop();
      },
    };
  } catch (error) {
    await systemd.stop();
    throw error;
  }
}
