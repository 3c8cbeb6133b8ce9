// Moving from a real postgrey, in front of a real Postfix.
import assert from 'node:assert/strict';
import {
  addSite,
  describeLab,
  RESOLVER,
  Sidecar,
  SmtpClient,
  startPostfix,
  startUnbound,
} from './harness/index.js';

const [PASSED, NEIGHBOUR, NEXT_DOOR] = ['198.18.1.7', '198.18.1.8', '198.18.1.9'];
const [REGULAR, LISTED, WAITING] = ['198.18.2.7', '198.18.3.7', '198.18.4.7'];
const [PASSED6, NEIGHBOUR6] = ['2001:db8:0:a::b', '2001:db8:0:a::c'];
const STRANGERS = Array.from({ length: 8 }, (_, index) => `198.19.${index}.7`);
const CALL = 'check_policy_service inet:127.0.0.1:10023';
const HOUR = 3600;

describeLab('moving from postgrey', (lab) => {
  const strangers = [...STRANGERS];
  let site, host, sidecar, client, postgrey, original;

  const sh = async (script) => (await host.sh(script)).stdout;
  const effective = () => sh('postconf -n; postconf -M; postconf -P');
  const itsFiles = () => sh('find /var/lib/grey /etc/postgrey -printf "%p %s %T@ %C@\\n"');
  const config = (more) =>
    site.config({
      state_dir: '/var/lib/mxfallback',
      policy: undefined,
      dns: undefined,
      evidence: {},
      allowlist: { providers: [] },
      ...more,
    });
  const oneAddress = (more) => config({ mx: site.mx.slice(0, 1), gate: { backend: 'none' }, ...more });

  async function cli(args, code = 0) {
    const result = await sidecar.cli(args.split(' '), { timeoutMs: 90_000 });
    assert.equal(result.code, code, result.stdout + result.stderr);
    return (result.stdout + result.stderr).replace(/\s+/g, ' ');
  }

  /** One try, at the primary alone. */
  async function answer(from, sender = 'new@sender.test', user = 'ann', port = 25) {
    const to = site.mx[0].addresses[from.includes(':') ? 1 : 0];
    const { accepted, outcome, replies } = await client.attempt(
      { from, to, port, timeoutMs: 20_000 },
      { sender, recipients: [`${user}@${site.domain}`] },
    );
    if (accepted) return 'accepted';
    const last = replies.at(-1)?.text ?? outcome;
    return /postgrey/.test(last) ? 'postgrey' : /Greylisted/.test(last) ? 'greylisted' : last;
  }

  /** Starts it on an empty database, and has it meet each sender at these hours before now. */
  async function startPostgrey(options, history) {
    await postgrey?.stop();
    await sh('rm -rf /var/lib/grey; install -d -o postgrey -m 700 /var/lib/grey');
    const words = [
      '--inet=127.0.0.1:10023',
      '--dbdir',
      '/var/lib/grey',
      '--auto-whitelist-clients=2',
      ...options,
    ];
    host.writeFile('/etc/default/postgrey', `POSTGREY_OPTS="${words.join(' ')}"\n`);
    postgrey = host.spawn(['postgrey', ...words]);
    await host.waitForPort(10023);
    const requests = history.flatMap(([address, sender, ...hours]) =>
      hours.map(
        (ago) =>
          `request=smtpd_access_policy\nclient_address=${address}\nclient_name=unknown\nsender=${sender}\n` +
          `recipient=ann@${site.domain}\npolicy_test_time=${Math.floor(Date.now() / 1000) - ago * HOUR}\n\n`,
      ),
    );
    await host.sh(`exec 3<>/dev/tcp/127.0.0.1/10023; cat >&3; head -n ${requests.length * 2} <&3`, {
      input: requests.join(''),
    });
  }

  const HISTORY = [
    [PASSED, 'List-17+x@Sender.test', 9, 8],
    [PASSED6, 'prvs=0123abcdef=bob@sender.test', 9, 8],
    [REGULAR, 'a@sender.test', 9, 8],
    [REGULAR, 'b@sender.test', 6, 5],
    [WAITING, 'c@sender.test', 1],
  ];

  before(async () => {
    site = await addSite(lab, { size: 2 });
    ({ host } = site);
    const addresses = [
      PASSED,
      NEIGHBOUR,
      NEXT_DOOR,
      REGULAR,
      LISTED,
      WAITING,
      PASSED6,
      NEIGHBOUR6,
      ...STRANGERS,
    ];
    const [resolver, outside] = await Promise.all([
      lab.host('resolver', { addresses: [RESOLVER] }),
      lab.host('client.test', { addresses }),
      host.install('postgrey'),
    ]);
    client = new SmtpClient(outside);
    await startUnbound(resolver, { hosts: [host], server: ['local-zone: "." static'] });
    host.addUser('postgrey');
    await sh('mkdir -p /etc/postgrey; cp /usr/share/postgrey/whitelist_* /etc/postgrey/');
    host.writeFile('/etc/postgrey/whitelist_clients.local', '198.18.3 # a partner\n/(?<=odd)ity/\n');
    host.writeFile('/etc/postgrey/whitelist_recipients.local', 'Sales@\n');
    await startPostgrey([], HISTORY);
    await startPostfix(host, {
      domains: [site.domain],
      main: [
        `smtpd_recipient_restrictions = permit_mynetworks, ${CALL}, permit`,
        'smtpd_restriction_classes = slow',
        `slow = ${CALL}`,
      ],
      master: ['2525 inet n - n - - smtpd'],
    });
    sidecar = new Sidecar(host, oneAddress({ mode: 'observe' }));
    original = await effective();
  });

  it('imports from the running postgrey before the first start, only reads, and leaves it in to observe', async () => {
    const before = await itsFiles();
    const said = await cli('connect --yes');
    assert.match(
      said,
      /postgrey stays: in observe mode.*Passed triplets: 4\. Passed clients: 3\..*\.local:2: .*when it starts/,
    );
    assert.equal(await itsFiles(), before);
    assert.equal(await sh('stat -c %U /var/lib/mxfallback{,/postgrey.json}'), 'mxfallback\nmxfallback\n');
    assert.equal(await answer(strangers.pop()), 'postgrey');
    assert.match(await cli('import-postgrey --json'), /"changed":false/);
  });

  it('takes it out of port 25 alone, and only once the sidecar enforces', async () => {
    sidecar.configure(oneAddress());
    assert.match(await cli('connect --yes'), /stays until the sidecar enforces/);
    await sidecar.start();
    assert.match(await cli('connect --yes'), /taken out of port 25.*goes by them now/);
    assert.deepEqual(
      [await answer(strangers.pop()), await answer(strangers.pop(), undefined, 'ann', 2525)],
      ['greylisted', 'postgrey'],
    );
    assert.doesNotMatch((await sidecar.cli(['doctor', '--json'])).stdout, /greylister/);
    assert.match(await cli('connect'), /Nothing was changed: Postfix is connected/);
  });

  it('on one address, holds nobody whom postgrey trusted, and everybody else', async () => {
    assert.deepEqual(
      [
        await answer(NEIGHBOUR),
        await answer(NEIGHBOUR, 'list-4+y@sender.test'),
        await answer(NEIGHBOUR6, 'prvs=9999ffffff=bob@sender.test'),
        await answer(REGULAR),
        await answer(LISTED),
        await answer(strangers.pop(), undefined, 'sales+eu'),
        await answer(WAITING, 'c@sender.test'),
      ],
      ['greylisted', 'accepted', 'accepted', 'accepted', 'accepted', 'accepted', 'greylisted'],
    );
  });

  it('behind the gate, admits them at the primary at their first try', async () => {
    await sidecar.stop();
    await sh('rm -rf /var/lib/mxfallback/store*');
    sidecar.configure(config({}));
    await sidecar.start();
    assert.deepEqual(
      [
        await answer(NEXT_DOOR),
        await answer(NEIGHBOUR, 'list-5@sender.test'),
        await answer(PASSED6, 'bob@sender.test'),
        await answer(REGULAR),
        await answer(LISTED),
        await answer(WAITING, 'c@sender.test'),
      ],
      ['greylisted', 'accepted', 'accepted', 'accepted', 'accepted', 'refused'],
    );
  });

  it('honours --privacy and --lookup-by-host, from the defaults file of a stopped postgrey', async () => {
    const [passed, waiting] = [strangers.pop(), strangers.pop()];
    await startPostgrey(
      ['--privacy', '--lookup-by-host'],
      [
        [passed, 'd@sender.test', 9, 8],
        [waiting, 'd@sender.test', 1],
      ],
    );
    await postgrey.stop();
    assert.match(
      await cli('import-postgrey'),
      /from \/etc\/default\/postgrey\. Passed triplets: 1\. .*goes by them now/,
    );
    assert.deepEqual(
      [await answer(passed, 'd@sender.test'), await answer(waiting, 'd@sender.test')],
      ['accepted', 'refused'],
    );
  });

  it('names a damaged, a locked and a missing database, and keeps what it had', async () => {
    const before = host.readFile('/var/lib/mxfallback/postgrey.json');
    await sh('mkdir /var/lib/bad; head -c 6000 /var/lib/grey/postgrey.db >/var/lib/bad/postgrey.db');
    assert.match(await cli('import-postgrey --dbdir /var/lib/bad', 1), /in \/var\/lib\/bad is damaged/);
    assert.match(await cli('import-postgrey --dbdir /var/lib/none', 1), /is not there/);
    const asUser = ['setpriv', '--reuid=mxfallback', '--regid=mxfallback', '--clear-groups'];
    const { stderr } = await new Sidecar(host, config({}), { wrapper: asUser }).cli(['import-postgrey']);
    assert.match(stderr, /is locked against this user/);
    assert.equal(host.readFile('/var/lib/mxfallback/postgrey.json'), before);
  });

  it('puts postgrey back for observe mode and at disconnect, but never a dead one', async () => {
    assert.match(await cli('disconnect --yes', 1), /postgrey does not answer/);
    sidecar.configure(config({ mode: 'observe' }));
    assert.match((await sidecar.cli(['doctor', '--json'])).stdout, /greylister-missing/);
    assert.match(await cli('connect --yes'), /postgrey stays out/);
    await startPostgrey([], HISTORY);
    assert.match(await cli('connect --dry-run'), /\+ slow = check_policy_service.*postgrey is put back/);
    await sh('postconf -e biff=no');
    await cli('disconnect --yes');
    assert.equal((await effective()).replace('biff = no\n', ''), original);
  });

  it('keeps postgrey when told to or when the import fails, and disconnects without it when told to', async () => {
    sidecar.configure(config({}));
    assert.match(await cli('connect --dry-run --keep-postgrey'), /postgrey stays: you gave/);
    await sh('mv /var/lib/grey{,.away}');
    assert.match(await cli('connect --yes', 1), /Postfix was not changed\. .* is not there/);
    await cli('connect --yes --no-import');
    await postgrey.stop();
    await cli('disconnect --yes --without-postgrey');
    assert.equal(await sh('postconf -h smtpd_recipient_restrictions 2>&1'), 'permit_mynetworks, permit\n');
    assert.equal(await answer(LISTED), 'accepted');
  });
});
