// A site with one address: `init` reads a real Postfix, and a second address comes later.
import assert from 'node:assert/strict';
import {
  describeLab,
  RESOLVER,
  Sidecar,
  SmtpClient,
  startPostfix,
  startUnbound,
  waitFor,
} from './harness/index.js';

const [OLD, OLD6, NEW, NEW6] = ['192.0.2.10', '2001:db8::10', '192.0.2.11', '2001:db8::11'];
const [NAMED, PASSED, WAITING, ALLOWED, DENIED, BOT] = [1, 2, 3, 4, 5, 6].map((net) => `198.18.${net}.7`);
const TODAY = ['example.test. MX 10 mail.example.test.', 'shop.test. MX 10 mail.example.test.'];

describeLab('a site with one address', (lab) => {
  let host, resolver, unbound, postfix, sidecar, client;

  async function publish(records) {
    await unbound?.stop();
    const named = [`out.named.test. A ${NAMED}`, '7.1.18.198.in-addr.arpa. PTR out.named.test.'];
    unbound = await startUnbound(resolver, { hosts: [host], records: [...records, ...named] });
  }
  async function cli(...args) {
    const { code, stdout, stderr } = await sidecar.cli(args);
    assert.equal(code, 0, stdout + stderr);
    return stdout;
  }
  /** The header that the message got, or else the refusal. */
  async function send(from, to = OLD) {
    const sent = await client.attempt({ from, to }, { recipients: ['ann@example.test'] });
    if (!sent.accepted) return sent.replies.at(-1)?.text ?? sent.outcome;
    return (await postfix.mailbox.waitFor(sent.id))[0].headers('X-MXFallback').join();
  }
  async function complaints() {
    const { findings, skipped } = JSON.parse((await sidecar.cli(['doctor', '--json'])).stdout);
    return [...findings, ...skipped.filter(({ severity }) => severity === 'warning')];
  }

  before(async () => {
    let senders;
    [host, resolver, senders] = await Promise.all([
      lab.host('mail.example.test', { addresses: [OLD, OLD6], resolver: RESOLVER }),
      lab.host('resolver', { addresses: [RESOLVER] }),
      lab.host('senders', { addresses: [NAMED, PASSED, WAITING, ALLOWED, DENIED, BOT] }),
    ]);
    client = new SmtpClient(senders);
    await publish(TODAY);
    postfix = await startPostfix(host, {
      domains: ['$myhostname', 'localhost', 'example.test'],
      milter: true,
      main: [
        'mynetworks = 127.0.0.0/8 [::1]/128 198.19.0.0/24',
        'recipient_delimiter = -',
        'virtual_alias_maps = hash:/etc/postfix/aliased',
      ],
    });
    host.writeFile('/etc/postfix/aliased', 'shop.test anything\n@shop.test ann@example.test\n');
    sidecar = new Sidecar(host, '');
    await host.sh(`postmap /etc/postfix/aliased && rm /etc/postfix/aliased ${sidecar.configFile}`);
  });

  it('needs no answers, and no change in DNS', async () => {
    const result = JSON.parse(await cli('init', '--yes', '--json'));
    assert.deepEqual(
      [
        result.domains,
        result.mx,
        result.backend,
        result.local_networks,
        result.recipient_delimiter,
        result.dns,
      ],
      [
        ['example.test', 'shop.test'],
        [{ name: 'mail.example.test', addresses: [OLD, OLD6] }],
        'none',
        ['198.19.0.0/24'],
        '-',
        { addresses: [], mx: [] },
      ],
    );
  });

  it('gives doctor, check-config and status nothing to complain of', async () => {
    const enforcing = host
      .readFile(sidecar.configFile)
      .replace('mode = "observe"', 'mode = "enforce" # mine');
    sidecar.configure(`${enforcing}\n[greylist]\ndelay = "1s"\n`);
    await sidecar.start();
    assert.deepEqual(await complaints(), []);
    assert.deepEqual(JSON.parse(await cli('check-config', '--json')).notes, []);
    assert.deepEqual(JSON.parse(await cli('status', '--json')).problems, []);
  });

  it('lets a named server in at once, and greylists a host with no name', async () => {
    assert.match(await send(NAMED), /client=/);
    assert.match(await send(WAITING), /^4\d\d /);
    assert.match(await send(PASSED), /^4\d\d /);
    await waitFor('the greylist to be passed', async () => /client=/.test(await send(PASSED)));
  });

  it('keeps known senders, the greylist and overrides when it gets a second address', async () => {
    await cli('allow', ALLOWED);
    await cli('deny', DENIED);
    const { dns } = JSON.parse(await cli('init', '--add-address', `${NEW},${NEW6}`, '--json'));
    assert.match(host.readFile(sidecar.configFile), /^mode = "enforce" # mine$/m);
    await host.addAddresses([NEW, NEW6]);
    await publish([...dns.addresses, ...dns.mx]);
    await sidecar.restart();

    assert.match(await cli('status'), /The gate is shut/);
    assert.match(await send(BOT), /^timeout$/);
    for (const sender of [NAMED, PASSED]) assert.match(await send(sender), /^pass; reason=known/);
    assert.match(await send(ALLOWED), /^pass; reason=allowlist/);
    // It falls back, and its first try at the greylist still counts.
    assert.equal(await send(WAITING, NEW), 'refused');
    assert.match(await send(WAITING), /^pass; reason=fallback/);
    assert.match(await cli('explain', DENIED), /den(y|ied)/);
  });

  it('has doctor warn when the resolver is gone', async () => {
    await unbound.stop();
    assert.ok((await complaints()).some(({ code }) => code === 'reverse-dns-failing'));
  });
});
