// HAProxy on the gate's port, and Postfix behind it on the same host.
import assert from 'node:assert/strict';
import { describeLab, startPostfix, startSidecar } from '../lab/harness/index.js';
import { firewallNotes, setScene } from './scene.js';

describeLab('Postfix behind HAProxy', (lab) => {
  let scene, host, sidecar, postfix, proxy;
  async function startProxy(server) {
    await proxy?.stop();
    host.writeFile(
      '/etc/proxy.cfg',
      `listen smtp\n maxconn 50\n bind :::25 v4v6\n server postfix ${server}\n`,
    );
    proxy = host.spawn(['haproxy', '-db', '-n', '100', '-f', '/etc/proxy.cfg']);
    await host.waitForPort(25, proxy);
  }

  before(async () => {
    scene = await setScene(lab);
    ({ host } = scene.site);
    await host.install('haproxy');
    postfix = await startPostfix(host, {
      domains: [scene.site.domain],
      milter: true,
      main: ['master_service_disable = smtp/inet'],
      master: ['127.0.0.1:2525 inet n - n - - smtpd'],
    });
    sidecar = await startSidecar(host, scene.site.config());
  });

  it('has doctor warn that the sender is hidden', async () => {
    await startProxy('127.0.0.1:2525');
    assert.match((await scene.deliver(postfix.mailbox, 4)).headers[0], /^none; /);
    const notes = await firewallNotes(sidecar);
    assert.deepEqual(
      notes.map(({ severity, code }) => `${severity} ${code}`),
      ['warning sender-hidden'],
    );
    assert.match(notes[0].message, /end at haproxy/);
  });

  it('admits Postfix and turns a bot away once both use the PROXY protocol', async () => {
    await postfix.stop();
    await host.run(['postconf', '-P', '127.0.0.1:2525/inet/smtpd_upstream_proxy_protocol=haproxy']);
    await postfix.start();
    await startProxy('127.0.0.1:2525 send-proxy');
    for (const family of [4, 6]) await scene.assertGated(sidecar, postfix.mailbox, family);
    assert.deepEqual(await firewallNotes(sidecar), []);
  });
});
