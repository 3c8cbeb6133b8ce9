// `connect` and `disconnect` on a real Postfix.
import assert from 'node:assert/strict';
import { addSite, describeLab, Sidecar, SmtpClient, startPostfix, SUBMISSION } from './harness/index.js';

const SMTPD = 'inet n - n - - smtpd';
const FRIEND = '198.18.3.7';
const SIGNER = '{ inet:127.0.0.1:8891, default_action=accept }';

describeLab('connect and disconnect', (lab) => {
  let site, host, postfix, sidecar, client, original, originalFiles;

  const sh = async (script, options?) => (await host.sh(script, options)).stdout;
  const effective = (options?) => sh('postconf -n; postconf -M; postconf -P', options);
  const files = () => ['main', 'master'].map((name) => host.readFile(`/etc/postfix/${name}.cf`));
  const config = (more = {}) =>
    site.config({
      gate: { backend: 'smtp' },
      policy: undefined,
      allowlist: { addresses: [FRIEND], providers: [] },
      ...more,
    });
  const send = (port = 25) =>
    client.attempt(
      { from: FRIEND, to: site.mx[1].addresses[0], port, timeoutMs: 20_000 },
      { recipients: [`ann@${site.domain}`] },
    );
  const verdict = async (port?) =>
    (await postfix.mailbox.waitFor((await send(port)).id))[0].headers('X-MXFallback').join();

  async function cli(args, options?, code = 0) {
    const result = await sidecar.cli(args.split(' '), { timeoutMs: 90_000, ...options });
    assert.equal(result.code, code, result.stdout + result.stderr);
    return result.stdout + result.stderr;
  }

  const onTerminal = (answer) =>
    host.run(['script', '-qec', `'${process.execPath}' dist/cli.js connect`, '/dev/null'], {
      input: `${answer}\n`,
      check: false,
      timeoutMs: 90_000,
    });

  /** Runs `work` while a sender delivers without a pause, and returns the replies that were not 250. */
  async function underMail(work) {
    let working = true;
    const done = work().finally(() => (working = false));
    const refusals = [];
    const sending = async () => {
      while (working) {
        const { accepted, outcome, replies } = await send();
        if (!accepted) refusals.push(replies.at(-1)?.text ?? outcome);
      }
    };
    await Promise.all([done, sending()]);
    return refusals;
  }

  before(async () => {
    site = await addSite(lab, { size: 2, ipv6: false });
    ({ host } = site);
    host.writeFile('/etc/resolv.conf', 'nameserver 127.0.0.1\noptions timeout:1 attempts:1\n');
    client = new SmtpClient(await lab.host('client.test', { addresses: [FRIEND] }));
    postfix = await startPostfix(host, {
      domains: [site.domain],
      main: ['smtpd_peername_lookup = no', `smtpd_milters = ${SIGNER}`, 'non_smtpd_milters = $smtpd_milters'],
      master: [SUBMISSION, `2525 ${SMTPD}`],
    });
    await sh('truncate -s -1 /etc/postfix/{main,master}.cf; touch -d @1 /etc/postfix/*.cf');
    await sh('mkdir -p /dev/pts; mount -t devpts devpts /dev/pts; ln -s pts/ptmx /dev/ptmx');
    sidecar = new Sidecar(host, config());
    [original, originalFiles] = [await effective(), files()];
  });

  it('shows the change, and makes none in a dry run, with no terminal, or after a "no"', async () => {
    assert.match(await cli('connect --dry-run'), /^\+ smtpd_milters = \$mxfallback_smtpd_milters, \{ inet/m);
    assert.match(await cli('connect', {}, 2), /Add --yes/);
    const asked = await onTerminal('n');
    assert.match(asked.stdout, /\+ smtpd_milters[^]*Make this change\?[^]*Nothing was changed/);
    assert.deepEqual([asked.code, files()], [1, originalFiles]);
  });

  it('rolls back a change after which smtpd dies', async () => {
    await sh(`echo >>/etc/postfix/main.cf; postconf -e 'mxfallback_smtpd_milters = \${mxfallback_enable?{{ inet:127.0.0.1:8894, tiemout=5s }}}' \
      'smtpd_milters = $mxfallback_smtpd_milters' mxfallback_enable=`);
    const before = files();
    assert.match(await cli('connect --yes', {}, 1), /rolled back: Postfix at \S+ then fails at/);
    assert.deepEqual(files(), before);
    // The master now starts no smtpd for a minute, whatever is reloaded.
    await postfix.restart();
    assert.equal(await verdict(), '');
    host.writeFile('/etc/postfix/main.cf', originalFiles[0]);
    await sh('touch -d @1 /etc/postfix/*.cf');
  });

  it('connects after a "yes", before the sidecar has ever run, and defers nothing', async () => {
    const refusals = await underMail(async () => {
      const { stdout } = await onTerminal('y');
      assert.match(stdout, /Postfix was reloaded, and answers at/);
    });
    assert.deepEqual(refusals, []);
    assert.equal(
      await sh('postconf -h smtp_bind_address; postconf -n 2>&1 >/dev/null'),
      `${site.nameserver}\n`,
    );
    assert.equal(host.readFile('/etc/postfix/mxfallback/main.cf.original'), originalFiles[0]);
    assert.equal(JSON.parse(host.readFile('/etc/postfix/mxfallback/connect.json')).version, 1);
  });

  it('is asked on port 25 alone, and a second run changes nothing', async () => {
    await sidecar.start();
    assert.match(await verdict(), /^pass; reason=allowlist/);
    assert.equal(await verdict(2525), '');
    const before = files();
    assert.equal(JSON.parse(await cli('connect --json')).changed, false);
    assert.deepEqual(files(), before);
  });

  it('gives the files back byte for byte, with no configuration of ours, and defers nothing', async () => {
    await sh('mv /etc/mxfallback{,.away}');
    assert.deepEqual(await underMail(() => cli('disconnect --yes')), []);
    await sh('mv /etc/mxfallback{.away,}');
    assert.deepEqual([await effective(), files(), await verdict()], [original, originalFiles, '']);
    assert.match(await cli('disconnect'), /Nothing was changed/);
  });

  it('rolls back if the running sidecar is not reached', async () => {
    sidecar.configure(config({ milter: { listen: '127.0.0.1:8895' } }));
    assert.match(await cli('connect --yes', {}, 1), /rolled back: .*without asking the running sidecar/);
    assert.deepEqual(files(), originalFiles);
    sidecar.configure(config());
  });

  it('prints the line for Sendmail', async () => {
    host.writeFile('/etc/mail/sendmail.cf', 'O DaemonPortOptions=Name=MTA\n');
    await sh('mv /usr/sbin/postconf{,.away}');
    sidecar.configure(config({ milter: { listen: '127.0.0.1:8899' } }));
    const printed = await cli('connect').finally(() => sh('mv /usr/sbin/postconf{.away,}'));
    assert.match(printed, /^INPUT_MAIL_FILTER\(`mxfallback', `S=inet:8899@127\.0\.0\.1, T=/m);
  });

  describe('on a Postfix that is stopped', () => {
    const other = { env: { MAIL_CONFIG: '/etc/other' } };

    async function given(main, master, more = {}) {
      await sh('rm -rf /etc/other; mkdir -p /var/spool/other');
      const base = [
        'compatibility_level = 3.6',
        'queue_directory = /var/spool/other',
        'data_directory = /var/spool/other',
      ];
      host.writeFile('/etc/other/main.cf', [...base, ...main].join('\n'));
      host.writeFile('/etc/other/master.cf', master.join('\n'));
      await sh('touch -d @1 /etc/other/*');
      sidecar.configure(config(more));
      return effective(other);
    }

    it('adds to every server on the port and to no other, and undoes that around later edits', async () => {
      const before = await given(
        ['smtpd_milters = unix:dkim', 'content_filter = amavis:[127.0.0.1]:10024'],
        [
          'smtp inet n - n - 1 postscreen',
          'smtpd pass - - n - - smtpd',
          `[2001:db8::1]:25 ${SMTPD} -o smtpd_milters=unix:own.sock`,
          `192.0.2.99:25 ${SMTPD} -o { smtpd_milters = unix:a unix:b }`,
          `127.0.0.1:25 ${SMTPD}`,
          `127.0.0.1:10025 ${SMTPD} -o content_filter=`,
          `submission ${SMTPD} -o smtpd_milters=unix:own.sock`,
          'amavis unix - - n - 2 smtp',
        ],
      );
      assert.match(await cli('connect --yes', other), /Postfix is not running/);
      const set = (await sh('postconf smtpd_milters; postconf -P', other)).trim().split('\n');
      assert.deepEqual(
        set
          .filter((line) => !line.includes('address6'))
          .map((line) => line.trim())
          .sort(),
        [
          '127.0.0.1:10025/inet/content_filter =',
          '192.0.2.99:25/inet/mxfallback_enable = yes',
          '192.0.2.99:25/inet/smtpd_milters = $mxfallback_smtpd_milters,unix:a unix:b',
          '[2001:db8::1]:25/inet/mxfallback_enable = yes',
          '[2001:db8::1]:25/inet/smtpd_milters = $mxfallback_smtpd_milters,unix:own.sock',
          'amavis/unix/smtp_bind_address =',
          'smtpd/pass/mxfallback_enable = yes',
          'smtpd_milters = $mxfallback_smtpd_milters, unix:dkim',
          'submission/inet/smtpd_milters = unix:own.sock',
        ],
      );
      await sh(
        `postconf -e 'smtpd_milters = $mxfallback_smtpd_milters, unix:dkim, unix:later'
        postconf -P submission/inet/mxfallback_enable=yes`,
        other,
      );
      await cli('disconnect --yes', other);
      assert.equal(await effective(other), before.replace('unix:dkim', 'unix:dkim, unix:later'));
    });

    it('leaves a list that ends by refusing, keeps a bound address, and refuses a newer record', async () => {
      const own = site.mx[1].addresses[0];
      const main = [
        'smtpd_etrn_restrictions = permit_mynetworks, reject',
        'smtpd_data_restrictions = reject_unauth_pipelining',
      ];
      const policy = { milter: undefined, policy: { listen: '127.0.0.1:10040' } };
      const before = await given([...main, `inet_interfaces = ${own}`], [`smtp ${SMTPD}`], policy);
      assert.match(await cli('connect --yes', other), /smtpd_etrn_restrictions ends by refusing[^]*/);
      assert.equal(
        await sh('postconf smtpd_etrn_restrictions smtpd_data_restrictions smtp_bind_address 2>&1', other),
        `${main[0]}\n${main[1]}, $mxfallback_smtpd_data_restrictions\nsmtp_bind_address = ${own}\n`,
      );
      assert.match(await sh('postconf mxfallback_policy', other), /127\.0\.0\.1:10040/);
      const version = (to) =>
        sh(`sed -i 's/"version": ./"version": ${to}/' /etc/other/mxfallback/connect.json`);
      await version(2);
      assert.match(await cli('disconnect --yes', other, 1), /has format 2/);
      await version(1);
      await sh('echo "# later" >>/etc/other/main.cf');
      await cli('disconnect --yes', other);
      assert.equal(await effective(other), before);
      assert.match(host.readFile('/etc/other/main.cf'), /^# later$/m);
    });

    it('says what it cannot do', async () => {
      await given([], [`2525 ${SMTPD}`]);
      assert.match(await cli('connect --yes', other, 1), /no smtpd for other hosts on port 25/);
      await given([], ['smtp inet n - y - - smtpd'], { milter: { listen: 'unix:/run/mxfallback.sock' } });
      assert.match(await cli('connect --yes', other, 2), /runs in a chroot/);
    });
  });
});
