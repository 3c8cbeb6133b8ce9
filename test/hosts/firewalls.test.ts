// The gate beside the firewalls that distributions ship.
import assert from 'node:assert/strict';
import { describeLab, startFirewalld, startPostfix, startSidecar, startUfw } from '../lab/harness/index.js';
import { firewallNotes, setScene } from './scene.js';

const FIREWALLS = {
  firewalld: { start: startFirewalld, shut: 'firewall-cmd --remove-service=smtp' },
  ufw: { start: startUfw, shut: 'ufw delete allow 25/tcp' },
};

for (const [name, { start, shut }] of Object.entries(FIREWALLS)) {
  describeLab(`a host with ${name}`, (lab) => {
    let scene, host, firewall, sidecar, mailbox;

    before(async () => {
      scene = await setScene(lab);
      ({ host } = scene.site);
      firewall = await start(host);
      ({ mailbox } = await startPostfix(host, { domains: [scene.site.domain], milter: true }));
      sidecar = await startSidecar(host, scene.site.config());
    });

    it('admits Postfix and turns a bot away, before and after each kind of reload', async () => {
      for (const command of ['true', ...firewall.reloads]) {
        await host.sh(command);
        for (const family of [4, 6]) await scene.assertGated(sidecar, mailbox, family);
      }
    });

    it('gives doctor nothing to say', async () => {
      assert.deepEqual(await firewallNotes(sidecar), []);
    });

    it('still shuts the port when told to, even to a known sender, and doctor says so', async () => {
      const { from } = await scene.deliver(mailbox, 4);
      const visit = async () => (await scene.client.connect({ to: scene.mx(1, 4), from })).outcome;
      assert.equal(await visit(), 'connected');
      await host.sh(shut);
      // firewalld answers with an ICMP error, and ufw not at all.
      assert.match(await visit().catch(({ message }) => message), /^timeout$|EHOSTUNREACH/);
      assert.deepEqual(
        [...new Set((await firewallNotes(sidecar)).map(({ code }) => code))],
        ['firewall-blocks'],
      );
    });
  });
}
