// Follows docs/getting-started.md with its own commands, under systemd, on a Postfix that already
// has OpenDKIM, rspamd, a submission port and an access map for relaying.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  addLogin,
  bootSystemd,
  CHECKOUT,
  RESOLVER,
  SmtpClient,
  startOpenDkim,
  startPostfix,
  startRspamd,
  startUnbound,
  SUBMISSION,
} from './harness/index.js';

const blocksOf = (page) =>
  [...readFileSync(join(CHECKOUT, page), 'utf8').matchAll(/```sh\n([^]*?)\n```/g)].map(([, text]) => text);
const [THE_COMMAND, THE_SERVICE, ...ROLLOUT] = blocksOf('docs/getting-started.md');
const POOL = /--address (\S+)/.exec(ROLLOUT.join('\n'))[1].split(',');
/** The host has these two before the rollout. */
const [OLD, OLD6] = [POOL[0], '2001:db8::25'];
const [BRANCH, HOME, BOT] = ['198.18.0.7', '198.18.1.7', '203.0.113.66'];
const CONFIG = '/etc/mxfallback/mxfallback.toml';
const UNIT = '/etc/systemd/system/mxfallback.service';
const env = { npm_config_prefix: '/usr', npm_config_update_notifier: 'false' };

/** `installCommand(host, commands)` leaves the package under the host's /usr, as the guide's `commands` do. */
export function followTheGuides(lab, installCommand) {
  const blocks = [...ROLLOUT];
  let systemd, host, resolver, unbound, receiver, sender, client, rspamd, login, printed, submissionBefore;

  const sh = (script, options) => host.sh(script, { env, cwd: '/', timeoutMs: 120_000, ...options });
  const mainPid = async () => (await sh('systemctl show --value -p MainPID mxfallback')).stdout.trim();

  /** Runs the rollout's next block, and returns what it printed. Only `mayFail` may. */
  async function follow(mayFail) {
    let output = '';
    for (const line of blocks.shift().split('\n'))
      // There is no terminal to answer on.
      output += (
        await sh(line.replace(/^mxfallback (dis)?connect$/, '$& --yes'), { check: line !== mayFail })
      ).stdout;
    return output;
  }

  async function publish(records) {
    await unbound?.stop();
    const outside = [
      'four.test. MX 10 in.four.test.',
      'in.four.test. A 198.51.100.7',
      '7.100.51.198.in-addr.arpa. PTR in.four.test.',
      'six.test. MX 10 in.six.test.',
      'in.six.test. AAAA 2001:db8:5::7',
    ];
    unbound = await startUnbound(resolver, { records: [...records, ...outside] });
  }

  async function deliver() {
    const id = await sender.submit({ recipients: ['ann@example.test'] });
    const [[message], [{ relay }]] = await Promise.all([
      receiver.mailbox.waitFor(id),
      sender.waitForDeliveries(id),
    ]);
    return { id, seen: `${relay} ${message.headers('X-MXFallback').join()}` };
  }

  /** What the outside gets from a user who logs in. */
  async function submit(recipient) {
    const connection = await client.connect({ from: HOME, to: OLD, port: 587, timeoutMs: 20_000 });
    await connection.command('EHLO laptop.test');
    assert.equal((await connection.command(login)).code, 235);
    const sent = await connection.send({ sender: 'ann@example.test', recipients: [recipient] });
    await connection.close();
    assert.ok(sent.accepted, sent.replies.at(-1).text);
    return (await sender.mailbox.waitFor(sent.id))[0];
  }

  const headerNames = ({ text }) => text.split('\n\n')[0].match(/^[\w-]+:/gm);

  async function withConfig(edit, test) {
    const original = host.readFile(CONFIG);
    host.writeFile(CONFIG, edit(original));
    await test().finally(() => host.writeFile(CONFIG, original));
  }

  before(async () => {
    let outer, outside, clients;
    [outer, resolver, outside, clients] = await Promise.all([
      lab.host('mx.example.test', { addresses: [OLD, OLD6], resolver: RESOLVER, packages: ['nftables'] }),
      lab.host('resolver', { addresses: [RESOLVER] }),
      lab.host('sender', { addresses: ['198.51.100.7', '2001:db8:5::7'], resolver: RESOLVER }),
      lab.host('clients.test', { addresses: [BRANCH, HOME, BOT] }),
    ]);
    client = new SmtpClient(clients);
    await Promise.all([
      outer.sh('rm -rf /usr/{,local/}bin/mxfallback /usr/lib/node_modules/mxfallback'),
      outer.install('postfix', 'opendkim', 'rspamd', 'sasl2-bin', 'libsasl2-modules', 'openssl'),
      publish(['example.test. MX 10 mail.example.test.', `mail.example.test. A ${OLD}`]),
    ]);
    await installCommand(outer, THE_COMMAND);
    systemd = await bootSystemd(outer);
    host = systemd.host;
    // The guide's advice for a Node that is installed elsewhere.
    await sh(`[ -x /usr/bin/node -o -x /usr/local/bin/node ] || ln -s '${process.execPath}' /usr/local/bin/`);
    login = await addLogin(host);
    const dkim = await startOpenDkim(host, 'example.test');
    // The lab's messages are bare.
    rspamd = await startRspamd(host, {
      'local.d/actions.conf': 'reject = 500; add_header = 400; greylist = 300;',
    });
    await sh(`openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=lab \
      -addext 'subjectAltName=DNS:*.example.test' -keyout /etc/postfix/key -out /etc/postfix/certificate`);
    host.writeFile('/etc/postfix/relay_clients', `${BRANCH} OK\n`);
    [receiver, sender] = await Promise.all([
      startPostfix(host, {
        domains: ['example.test'],
        main: [
          `smtpd_milters = ${dkim.milter}, ${rspamd.milter}`,
          'smtpd_tls_security_level = may',
          'smtpd_tls_chain_files = /etc/postfix/key /etc/postfix/certificate',
          'non_smtpd_milters = $smtpd_milters',
          'smtpd_relay_restrictions = permit_mynetworks, permit_sasl_authenticated,',
          '    check_client_access texthash:/etc/postfix/relay_clients, reject_unauth_destination',
        ],
        master: [SUBMISSION],
      }),
      startPostfix(outside, { domains: ['four.test', 'six.test'] }),
    ]);
    submissionBefore = await submit('bob@four.test');
  });

  afterEach(async function () {
    if (this.currentTest.isFailed()) console.error((await sh('journalctl -n 40 --no-pager')).stdout);
  });
  after(() => systemd?.stop());

  it('installs the service under systemd, and leaves it stopped', async () => {
    await sh(THE_SERVICE);
    const { stdout } = await sh(
      'cat /proc/1/comm; systemctl show --value -p LoadState,ActiveState mxfallback',
    );
    assert.equal(stdout, 'systemd\nloaded\ninactive\n');
  });

  it('sends from its old addresses after it has got new ones', async () => {
    printed = (await follow()).split('\n');
    await follow();
    await host.addAddresses([...POOL.slice(1), '2001:db8::26']);
    // As a network configuration may leave it: the kernel now prefers the new addresses.
    await sh(
      `ip route replace default dev eth0 src ${POOL[1]}; ip -6 route replace default dev eth0 src 2001:db8::26`,
    );
    assert.ok((await submit('bob@four.test')).headers('Received')[0].includes(`[${OLD}]`));
    assert.ok((await submit('bob@six.test')).headers('Received')[0].includes(`[IPv6:${OLD6}]`));
  });

  it('takes mail at the old MX while the host is being prepared', async () => {
    const old = ['example.test. MX 10 mail.example.test.', `mail.example.test. A ${OLD}`];
    await publish([...old, ...printed.filter((line) => / IN A /.test(line))]);
    const output = await follow('mxfallback doctor');
    assert.deepEqual(output.match(/^(error|warning): .*/gm), ['error: mx-differs'], output);
    assert.equal((await deliver()).seen, `${OLD} `);
  });

  it('is ready when systemctl returns, as its own user with two capabilities', async () => {
    await publish(printed.filter((line) => / IN (A|MX) /.test(line)));
    assert.match(await follow(), /: 0\. Warnings: 0\.[^]*observe on nftables.*It is observing/);
    const { stdout } = await sh(`cat /proc/${await mainPid()}/status`);
    assert.doesNotMatch(stdout, /^Uid:\s0/m);
    // CAP_NET_BIND_SERVICE is bit 10, and CAP_NET_ADMIN bit 12.
    assert.match(stdout, /^CapEff:\s0+1400$/m);
  });

  it('gates a delivery, and rspamd sees the verdict', async () => {
    const { id, seen } = await deliver();
    assert.match(seen, new RegExp(`^${POOL[1]} pass; reason=fallback`));
    assert.ok('MXFALLBACK_PASS' in (await rspamd.hitsOf(id)));
  });

  it('reports, enforces, and turns a bot away', async () => {
    assert.match(await follow(), /203\.0\.113\.9/);
    assert.match(await follow(), /^enforce on nftables/m);
    assert.match((await deliver()).seen, / pass; reason=known/);
    const { outcome } = await client.attempt(
      { from: BOT, to: POOL[1] },
      { recipients: ['ann@example.test'] },
    );
    assert.equal(outcome, 'timeout');
  });

  it('leaves submitted mail as it was, signed by OpenDKIM', async () => {
    const names = headerNames(await submit('bob@four.test'));
    assert.ok(names.includes('DKIM-Signature:'));
    assert.deepEqual(names, headerNames(submissionBefore));
  });

  it('still signs local mail', async () => {
    const id = await receiver.submit({ sender: 'ann@example.test', recipients: ['bob@four.test'] });
    const [message] = await sender.mailbox.waitFor(id);
    assert.deepEqual([message.headers('DKIM-Signature').length, message.headers('X-MXFallback')], [1, []]);
  });

  it('still relays for the client in the access map, and for no stranger', async () => {
    const mail = { recipients: ['bob@four.test'] };
    const { id } = await client.attempt({ from: BRANCH, to: OLD }, mail);
    const [message] = await sender.mailbox.waitFor(id);
    assert.match(message.headers('X-MXFallback').join(), /^none; reason=local; mx=/);
    await sh(`mxfallback allow ${HOME}`);
    const { replies } = await client.attempt({ from: HOME, to: OLD }, mail);
    assert.match(replies.at(-1).text, /^554 .*Relay access denied/);
  });

  for (const [what, edit, reason] of [
    ['a key that needs a restart', (text) => text.replace(':8894', ':8895'), /milter.*restart/],
    [
      'a new state_dir',
      (text) => text.replace('/var/lib/mxfallback', '/var/lib/other'),
      /state_dir.*restart/,
    ],
    ['a file that is no TOML', (text) => `${text}[gate\n`, /mxfallback\.toml/],
  ]) {
    it(`fails a reload with the reason, and goes on running, given ${what}`, async () => {
      const pid = await mainPid();
      await withConfig(edit, async () => {
        assert.equal((await sh('systemctl reload mxfallback', { check: false })).code, 1);
        const { stdout } = await sh('journalctl --sync; journalctl -u mxfallback -o cat');
        assert.match(stdout.slice(stdout.lastIndexOf('Reloading')), reason);
      });
      const { problems } = JSON.parse((await sh('mxfallback status --json', { check: false })).stdout);
      assert.match(JSON.stringify(problems), reason);
      await sh('systemctl reload mxfallback');
      assert.equal(await mainPid(), pid);
    });
  }

  it('fails a start that does not get ready, and holds one until it does', async () => {
    await withConfig(
      (text) => `no_such_key = 1\n${text}`,
      async () => assert.equal((await sh('systemctl restart mxfallback', { check: false })).code, 1),
    );
    const { stdout } = await sh('systemctl start mxfallback; ss -Hltn sport = :8894');
    assert.match(stdout, /127\.0\.0\.1:8894/);
  });

  it('works under a unit that is not told of readiness, and reloads by signal', async () => {
    const unit = host.readFile(UNIT);
    const older = unit
      .replace('Type=notify', 'Type=exec')
      .replace(/^ExecReload=.*/m, () => "ExecReload=/bin/sh -c 'kill -HUP ${MAINPID}'");
    host.writeFile(UNIT, older);
    await sh(`systemctl daemon-reload; systemctl restart mxfallback
      logged() { until journalctl _SYSTEMD_INVOCATION_ID=$(systemctl show --value -p InvocationID mxfallback) | grep -qw $1; do sleep 0.2; done; }
      logged ready; systemctl reload mxfallback; logged reloaded`);
  });

  it('takes mail at the primary once it is switched off', async () => {
    await follow();
    assert.match((await deliver()).seen, new RegExp(`^${OLD} temperror; reason=gate`));
    await follow();
    assert.equal((await deliver()).seen, `${OLD} `);
    assert.deepEqual([blocks, sender.deferrals()], [[], []]);
  });
}
