// The sidecar on the host, and Postfix in a Docker container with a published port.
import assert from 'node:assert/strict';
import { describeLab, Sidecar, SOCKET_DIRECTORY, startDocker, startSidecar } from '../lab/harness/index.js';
import { firewallNotes, setScene } from './scene.js';

describeLab('Postfix in a Docker container', (lab) => {
  let scene, site, docker, sidecar, mailbox;
  const config = (changes) =>
    site.config({ milter: { listen: `unix:${SOCKET_DIRECTORY}/milter.sock` }, ...changes });
  const publish = async (...flags) => {
    await docker.removeContainers();
    await docker.runPostfix(flags);
  };
  /** Asserts that doctor has this one error about each of the addresses, and nothing else. */
  async function assertFound(asker, code, addresses, pattern) {
    const notes = await firewallNotes(asker);
    assert.deepEqual(
      notes.map((note) => `${note.severity} ${note.code}`),
      [`error ${code}`],
      JSON.stringify(notes),
    );
    assert.deepEqual(notes[0].message.match(/192\.0\.2\.\d+|2001:db8::\d+/g), addresses);
    assert.match(notes[0].message, pattern);
  }
  const everyAddress = () => site.mx.flatMap(({ addresses }) => addresses);

  before(async () => {
    scene = await setScene(lab);
    ({ site } = scene);
    docker = await startDocker(site.host, ['--experimental', '--ip6tables']);
    mailbox = await docker.buildPostfix(await lab.host('builder'), {
      domains: [site.domain],
      milter: true,
      main: [
        'smtpd_milters = { unix:mxfallback/milter.sock, default_action=accept, protocol=6 }',
        'smtpd_peername_lookup = no',
      ],
      master: ['2525 inet n - n - - smtpd'],
    });
    await site.host.sh('docker network create --ipv6 --subnet 198.19.1.0/24 --subnet 2001:db8:d::/64 mail');
    sidecar = await startSidecar(site.host, config());
  });

  after(() => docker?.stop());

  for (const port of [25, 2525]) {
    it(`admits Postfix and turns a bot away, with port 25 published to ${port}`, async () => {
      await publish('--network=mail', `--publish=25:${port}`);
      for (const family of [4, 6]) await scene.assertGated(sidecar, mailbox, family);
      assert.deepEqual(await firewallNotes(sidecar), []);
    });
  }

  it('has doctor say that the smtp backend cannot know the address chosen', async () => {
    await publish('--network=mail', '--publish=25:25');
    const smtp = new Sidecar(site.host, config({ gate: { backend: 'smtp' } }), { directory: '/etc/smtp' });
    await assertFound(smtp, 'mx-hidden', everyAddress(), /DNAT/);
  });

  it('has doctor name the proxy that hides IPv6 senders from an IPv4-only container', async () => {
    await publish('--publish=25:25');
    await scene.assertGated(sidecar, mailbox, 4);
    assert.match((await scene.deliver(mailbox, 6)).headers[0], /^none; .*client=198\.19\.0\.1;/);
    const ipv6 = site.mx.map(({ addresses }) => addresses[1]);
    await assertFound(sidecar, 'sender-hidden', ipv6, /docker-proxy/);
  });

  it("has doctor name the proxy that hides everyone when Docker's iptables is off", async () => {
    await docker.stop();
    // Docker leaves its rules behind.
    await site.host.sh('for tool in iptables ip6tables; do $tool -t nat -F; $tool -F; done');
    await docker.start(['--iptables=false']);
    await publish('--publish=25:25');
    assert.match((await scene.deliver(mailbox, 4)).headers[0], /^none; .*client=198\.19\.0\.1;/);
    await assertFound(sidecar, 'sender-hidden', everyAddress(), /docker-proxy/);
  });
});
