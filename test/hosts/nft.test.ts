// The gate with the `nft` of other Debian releases.
import assert from 'node:assert/strict';
import { describeLab, installNft, startPostfix, startSidecar } from '../lab/harness/index.js';
import { firewallNotes, setScene } from './scene.js';

describeLab('other versions of nft', (lab) => {
  let scene, host, mailbox;

  before(async () => {
    scene = await setScene(lab);
    ({ host } = scene.site);
    ({ mailbox } = await startPostfix(host, { domains: [scene.site.domain], milter: true }));
  });

  for (const [suite, version, warnings] of [
    ['trixie', '1.1.3', []],
    ['bullseye', '0.9.8', ['version-too-old']],
  ]) {
    it(`admits Postfix and turns a bot away with ${version}, also after a reload`, async () => {
      await installNft(host, suite);
      assert.ok((await host.run(['nft', '--version'])).stdout.includes(`v${version} `));
      const sidecar = await startSidecar(host, scene.site.config());
      for (const family of [4, 6]) await scene.assertGated(sidecar, mailbox, family);
      // With milliseconds, which the rules have on several machines.
      sidecar.configure(scene.site.config({ gate: { hold: '20s750ms' } }));
      await sidecar.signal('SIGHUP');
      await sidecar.waitForLog(/\breloaded\b/);
      await scene.assertGated(sidecar, mailbox, 4);
      assert.deepEqual(
        (await firewallNotes(sidecar)).map(({ code }) => code),
        warnings,
      );
      assert.equal((await sidecar.stop()).code, 0);
    });
  }
});
