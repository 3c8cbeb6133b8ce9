import assert from 'node:assert/strict';
import { describeLab } from './harness/index.js';
import { clearOfMidnight } from './harness/wait.js';

const NOBODY = ['setpriv', '--reuid=65534', '--regid=65534', '--clear-groups'];

describeLab('the demo, run without root', (lab) => {
  const outputs = {};

  before(async () => {
    await clearOfMidnight();
    const gates = { nftables: ['nftables'], smtp: [] };
    await Promise.all(
      Object.entries(gates).map(async ([backend, packages]) => {
        const host = await lab.host(backend, { packages });
        if (backend === 'smtp') await host.run(['rm', '-f', '/usr/sbin/nft']);
        outputs[backend] = (await host.run([...NOBODY, process.execPath, 'examples/demo/demo.js'])).stdout;
      }),
    );
  });

  for (const [backend, says] of [
    ['nftables', /^Gate: nftables/],
    ['smtp', /^Gate: the smtp backend.*not installed/],
  ]) {
    it(`turns away each bot and ends with the header, on the ${backend} backend`, () => {
      const output = outputs[backend];
      assert.match(output, says);
      assert.equal(
        [...output.matchAll(/ reason=([\w-]+)\n/g)].map(([, reason]) => reason).join(' '),
        'primary secondary-first trapped tertiary primary secondary-first primary secondary-first stale-mx primary fallback',
      );
      assert.match(output, /got in: 1\n\nX-MXFallback: pass; reason=fallback; client=127\.0\.106\.7; .*\n$/);
    });
  }
});
