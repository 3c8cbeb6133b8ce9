// Each case gives a real Postfix settings that sites have, and asks doctor about them.
import assert from 'node:assert/strict';
import { readFileSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { addSite, CHECKOUT, describeLab, Sidecar, startPostfix, waitFor } from './harness/index.js';

const MILTER = '{ inet:127.0.0.1:8894, default_action=accept }';
const POLICY = 'check_policy_service { inet:127.0.0.1:10031, default_action=DUNNO }';
const DKIM = '{ inet:127.0.0.1:8891, default_action=accept }';
const BASE = [
  `ours = ${MILTER}`,
  `ask = ${POLICY}`,
  'smtp_bind_address = 192.0.2.10',
  'smtp_bind_address6 = 2001:db8::11',
];
const NO_DNS = 'nameserver 127.0.0.1\n';
const WIRED = 'smtpd_milters = $ours';
const smtpd = (name, ...options) =>
  `${name} inet n - n - - smtpd ${options.map((each) => `-o ${each}`).join(' ')}`;
const screened = (...options) => [
  `smtp inet n - n - 1 postscreen ${options.map((each) => `-o ${each}`).join(' ')}`,
  'smtpd pass - - n - - smtpd',
];

describeLab('doctor on a Postfix that was there first', (lab) => {
  let site, host, sidecar, postfix, stock;
  const settings = (changes) =>
    site.config({ state_dir: '/var/lib/sidecar', resolver: { servers: '127.0.0.1' }, ...changes });

  /** Restarts Postfix with these lines, and returns what doctor says of the MTA. */
  async function doctor({ main = [WIRED], master = [], config = {}, script = '' }) {
    const ownDoor = master.some((line) => line.startsWith('smtp inet'));
    const files = {
      main: [stock.main, ...BASE, ...main],
      master: [ownDoor ? stock.master.replace(/^smtp +inet.*/m, '') : stock.master, ...master],
    };
    await postfix.stop();
    for (const [name, lines] of Object.entries(files)) {
      host.writeFile(`/etc/postfix/${name}.cf`, `${lines.join('\n')}\n`);
      utimesSync(host.path(`/etc/postfix/${name}.cf`), 1e9, 1e9);
    }
    if (script) await host.sh(`${script}; touch -d @1000000000 /etc/postfix/*.cf`);
    await postfix.start();
    const from = postfix.log.length;
    const asker = new Sidecar(host, settings(config), { directory: '/etc/asker' });
    const { findings, skipped, passed } = JSON.parse((await asker.cli(['doctor', '--json'])).stdout);
    const ofMta = ({ check }) => ['wiring', 'dialogue', 'source-address'].includes(check);
    return {
      passed,
      codes: [...new Set(findings.filter(ofMta).map(({ severity, code }) => `${severity} ${code}`))].sort(),
      skips: skipped.filter(ofMta).map(({ severity, reason }) => `${severity}: ${reason}`),
      text: findings.map(({ message }) => message).join('\n'),
      /** Postfix logs after it has answered. Returns its log once that has this line. */
      logged: (pattern) =>
        waitFor(`${pattern} in Postfix's log`, () =>
          [postfix.log.slice(from)].find((log) => pattern.test(log)),
        ),
    };
  }

  function finds(title, setup, codes, ...patterns) {
    it(title, async () => {
      const result = await doctor(setup);
      assert.deepEqual(result.codes, codes, result.text);
      for (const pattern of patterns) assert.match([result.text, ...result.skips].join('\n'), pattern);
    });
  }

  before(async () => {
    site = await addSite(lab, { size: 2 });
    ({ host } = site);
    host.writeFile('/etc/resolv.conf', NO_DNS);
    sidecar = new Sidecar(host, settings());
    [postfix] = await Promise.all([startPostfix(host, { domains: [site.domain] }), sidecar.start()]);
    stock = { main: host.readFile('/etc/postfix/main.cf'), master: host.readFile('/etc/postfix/master.cf') };
  });

  describe('in dialogue', () => {
    for (const snippet of ['milter', 'policy']) {
      it(`sees ${snippet}.cf at work at each address, and sends no message`, async () => {
        const main = [readFileSync(join(CHECKOUT, `postfix/${snippet}.cf`), 'utf8')];
        const { codes, skips, passed, logged } = await doctor({ main });
        assert.deepEqual([codes, skips, passed.includes('dialogue')], [[], [], true]);
        assert.doesNotMatch(await logged(/mail=1 rcpt=1 quit=1/), /data=|message-id/);
      });

      it(`finds nothing after "connect" has wired the ${snippet} on a Postfix with a signer and restrictions`, async () => {
        const main = [
          `smtpd_milters = ${DKIM}`,
          'non_smtpd_milters = $smtpd_milters',
          'smtpd_recipient_restrictions = reject_non_fqdn_recipient, permit',
        ];
        const only = settings({ [snippet === 'milter' ? 'policy' : 'milter']: undefined });
        const { configFile } = new Sidecar(host, only, { directory: '/etc/connector' });
        const script = `rm -rf /etc/postfix/mxfallback; '${process.execPath}' dist/cli.js connect --yes -c ${configFile}`;
        const { codes, skips } = await doctor({ main, script });
        assert.deepEqual([codes, skips], [[], []]);
      });
    }

    it('finds an smtpd that dies at each connection, also behind postscreen, which remembers nothing', async () => {
      const main = ['smtpd_milters = { inet:127.0.0.1:8894, default_action=accept, tiemout=5s }'];
      for (const master of [[], screened()]) {
        const { codes, logged } = await doctor({ main, master });
        assert.deepEqual(codes, ['error mta-refuses']);
        assert.doesNotMatch(await logged(/fatal: .*tiemout/), /PASS NEW|PREGREET/);
      }
    });

    finds(
      'finds a milter whose address makes Postfix put every sender off',
      { main: ['smtpd_milters = $ours, 127.0.0.1'] },
      ['error mta-refuses'],
      /fails at MAIL.*451 4.3.5/,
    );
    finds(
      'finds a domain that Postfix does not take',
      { config: { domains: ['example.test', 'second.test'] } },
      ['error mta-refuses'],
      /postmaster@second.test.*Relay access denied/,
    );
    finds(
      'finds another milter that is down and fails closed',
      { main: ['smtpd_milters = $ours, inet:127.0.0.1:8891'] },
      ['error mta-refuses'],
      /451 4.7.1/,
    );
    finds(
      'does not take an unknown postmaster for health',
      {
        main: [
          WIRED,
          'mydestination =',
          'virtual_alias_maps = inline:{example.test=1, ann@example.test=ann}',
        ],
      },
      ['warning postmaster-missing'],
    );
    finds(
      'does not take a refusal of this host for one of all senders',
      { main: [WIRED, 'smtpd_client_restrictions = reject_unknown_client_hostname'] },
      [],
      /^warning: cannot tell whether other senders/m,
    );
    finds(
      'finds a milter that Postfix cannot reach',
      { main: ['smtpd_milters = { inet:mx.example.test:8894, default_action=accept }'] },
      ['error mta-not-asking'],
    );
    finds(
      'says that it could not see the policy service asked from mynetworks, and reads what strangers meet',
      {
        main: [
          'mynetworks = 127.0.0.1 192.0.2.11 192.0.2.12 [2001:db8::11] [2001:db8::12]',
          'smtpd_recipient_restrictions = permit_mynetworks, $ask',
          'smtpd_sender_restrictions = permit_mynetworks, reject',
          'mydestination = inline:{other.test=1}',
        ],
      },
      ['error mta-refuses'],
      /refuses every stranger/,
      /^note: cannot see whether the MTA asks/m,
      /^warning: .*example.test is not seen in mydestination/m,
    );

    it('does not take slow reverse DNS for a dead smtpd', async () => {
      host.writeFile('/etc/resolv.conf', 'nameserver 192.0.2.2\noptions attempts:5\n');
      const { codes, skips } = await doctor({}).finally(() => host.writeFile('/etc/resolv.conf', NO_DNS));
      assert.deepEqual(codes, []);
      assert.match(skips[0], /^warning: .*no further than greeting/);
    });

    it("gets past postscreen's own answer to RCPT where it cannot avoid it", async () => {
      const master = screened(
        'postscreen_access_list=',
        'postscreen_greet_wait=1s',
        'postscreen_pipelining_enable=yes',
      );
      const { codes, logged } = await doctor({ master });
      assert.deepEqual(codes, []);
      assert.match(await logged(/smtpd.*mail=1 rcpt=1/), /450 4.3.2[^]*smtpd.*mail=1 rcpt=1/);
    });

    it('holds it with an MTA whose settings are not on this host, and says that it did not read them', async () => {
      await host.sh('mv /usr/sbin/postconf /usr/sbin/postconf.away');
      const { codes, skips, passed } = await doctor({}).finally(() =>
        host.sh('mv /usr/sbin/postconf.away /usr/sbin/postconf'),
      );
      assert.deepEqual([codes, passed.includes('dialogue'), passed.includes('wiring')], [[], true, false]);
      assert.match(skips[0], /^warning: cannot read the MTA's settings.*postconf is not installed/);
    });
  });

  describe('among other milters and filters', () => {
    finds(
      'finds lines that ours replaced',
      {
        main: [
          `dkim = ${DKIM}`,
          'smtpd_milters =\n# signs\n  $dkim',
          'smtpd_recipient_restrictions = reject_unknown_sender_domain',
          WIRED,
          'smtpd_recipient_restrictions=$ask',
        ],
      },
      ['error setting-replaced'],
      /smtpd_milters more than once.*dropped inet:127.0.0.1:8891/,
      /dropped reject_unknown_sender_domain/,
    );
    finds(
      'finds a milter that an -o left out',
      { main: [`smtpd_milters = ${DKIM}`], master: [smtpd('smtp', 'smtpd_milters=$ours')] },
      ['warning setting-replaced'],
      /not inet:127.0.0.1:8891/,
    );
    finds(
      'finds ours after another',
      { main: [`both = ${DKIM} $ours`], master: [smtpd('smtp', 'smtpd_milters=${both}')] },
      ['warning milter-order'],
    );
    finds(
      'passes ours merged ahead of another, with a filter that hands back past it',
      {
        main: [
          `smtpd_milters = ${DKIM}`,
          `smtpd_milters = $ours, ${DKIM}`,
          'content_filter = smtp:[127.0.0.1]:10024',
        ],
        master: [
          smtpd('127.0.0.1:10025', 'content_filter=', 'receive_override_options=no_milters'),
          smtpd('submission'),
        ],
      },
      [],
    );
    finds(
      'finds a proxy filter',
      {
        master: [
          smtpd('smtp', 'smtpd_proxy_filter=127.0.0.1:10026'),
          smtpd('127.0.0.1:10026', 'smtpd_milters='),
        ],
      },
      ['error verdict-lost'],
      /smtpd_proxy_filter = 127.0.0.1:10026/,
    );
    finds(
      'finds filters that hand mail back through our milter, by SMTP and by sendmail',
      {
        main: [WIRED, 'non_smtpd_milters = $smtpd_milters'],
        master: [
          smtpd('smtp', 'content_filter=spam:'),
          smtpd('localhost:10025'),
          'spam unix - n n - - pipe user=nobody argv=/usr/sbin/sendmail',
        ],
      },
      ['error verdict-lost'],
      /localhost:10025\/inet/,
      /filter spam hands back with sendmail/,
    );

    it('finds a greylister by its usual port, its socket and its running program', async () => {
      host.writeFile('/usr/local/bin/postgrey', '#!/bin/sh\nread -r _\n', 0o755);
      const program = host.spawn(['/usr/local/bin/postgrey', '--inet=127.0.0.1:12345']);
      const places = [
        'inet:127.0.0.1:10023',
        'unix:private/sqlgrey',
        'inet:127.0.0.1:12345',
        'inet:127.0.0.1:12340',
      ];
      const calls = places.map(
        (place) => `check_policy_service { ${place}, default_action=DUNNO, try_limit=1 }`,
      );
      const main = [
        WIRED,
        'smtpd_restriction_classes = slow',
        `slow = ${calls.join(', ')}`,
        'smtpd_recipient_restrictions = slow',
      ];
      const { codes, text, skips } = await doctor({ main }).finally(() => program.stop());
      assert.deepEqual(
        [codes, text.match(/(?<=still asks \w+ at )\S+(?=\. )/g)],
        [['error second-greylister'], places.slice(0, 3)],
      );
      assert.deepEqual(skips, [`note: cannot tell whether the policy service at ${places[3]} greylists`]);
    });
  });

  describe('with the smtp backend', () => {
    const config = { gate: { backend: 'smtp' } };
    const limits = ['smtpd_soft_error_limit = 1000', 'smtpd_hard_error_limit = 1000'];
    const main = [WIRED, ...limits];

    finds('passes a stock postscreen', { config, main, master: screened() }, []);
    finds(
      "finds postscreen's tests after the greeting, its long wait and its MX test",
      {
        config,
        main: [
          ...main,
          'postscreen_bare_newline_enable = yes',
          'postscreen_allowlist_interfaces = !192.0.2.12 static:all',
        ],
        master: screened('postscreen_greet_wait=${stress?{2}:{11}}s'),
      },
      ['error fallback-broken'],
      /postscreen_bare_newline_enable/,
      /wait 11s for postscreen_greet_wait/,
      /leaves out 192.0.2.12,/,
    );
    finds(
      'adds a sleep ahead of the policy service to the wait',
      {
        config,
        main: [
          ...limits,
          'smtpd_client_restrictions = permit_mynetworks, sleep 5',
          'smtpd_recipient_restrictions = $ask',
        ],
        master: screened(),
      },
      ['error fallback-broken'],
      /wait 11s/,
    );
    finds(
      'asks for higher error limits',
      { config: { ...config, limits: { recipients_per_message: 50 } } },
      ['warning error-limit-low'],
      /smtpd_hard_error_limit = 20.*\[limits\] or the smtp backend/,
    );
  });

  describe("about the site's own clients", () => {
    const config = { rate: [{ by: 'login', limit: 5, per: '1h', action: 'log' }] };
    const main = [
      'smtpd_recipient_restrictions = permit_sasl_authenticated, $ask',
      'smtpd_data_restrictions = $ask',
    ];
    const submission = (...options) => [smtpd('submission', 'smtpd_sasl_auth_enable=yes', ...options)];

    finds(
      'finds a login rate behind permit_sasl_authenticated',
      { config, main, master: submission() },
      ['error rule-not-asked'],
      /submission\/inet/,
    );
    finds('finds one whose server has no milter', { config, master: submission('smtpd_milters=') }, [
      'error rule-not-asked',
    ]);
    finds(
      'passes one that is asked first',
      { config, main, master: submission('smtpd_sender_restrictions=$ask') },
      [],
    );
    finds(
      'finds a policy service that no stranger reaches',
      {
        main: [
          'smtpd_recipient_restrictions = permit_auth_destination, $ask',
          'smtpd_end_of_data_restrictions = $ask',
        ],
      },
      ['error mta-not-wired'],
    );

    it('finds networks that local_networks lacks, in files and tables too', async () => {
      host.writeFile('/etc/postfix/networks', '# office\n198.18.1.0/24\n');
      host.writeFile('/etc/postfix/networks.cidr', '2001:db8:5::/48 OK\n198.18.4.0/23 OK\n');
      const lists =
        '[::ffff:127.0.0.0]/104 !198.18.9.0/25 198.18.9.0/24 198.18.2.0/24 /etc/postfix/networks cidr:$config_directory/networks.cidr regexp:/etc/postfix/networks';
      const local_networks = ['198.18.2.0/25', '198.18.4.0/24', '198.18.5.0/24', '198.18.9.128/25'];
      const { codes, text, skips } = await doctor({
        master: [smtpd('smtp', `{ mynetworks = ${lists} }`)],
        config: { local_networks },
      });
      assert.deepEqual(codes, ['error local-network-missing']);
      assert.match(text, /mynetworks has 198.18.2.0\/24, 198.18.1.0\/24, 2001:db8:5::\/48, but/);
      assert.match(skips.join('\n'), /^warning: cannot compare regexp:/);
    });

    it('finds each family whose outbound address is not pinned', async () => {
      const { codes, text } = await doctor({ main: [WIRED, 'smtp_bind_address6 ='] });
      assert.deepEqual(
        [codes, text.match(/smtp_bind_address6?/g)],
        [['warning source-address-unpinned'], ['smtp_bind_address6']],
      );
    });
  });
});
