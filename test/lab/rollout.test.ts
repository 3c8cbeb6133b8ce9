// The guides with the checkout in place of an installed package. test/package/ follows the install too.
import { CHECKOUT, describeLab } from './harness/index.js';
import { followTheGuides } from './rollout-suite.js';

describeLab('the guides, under systemd', (lab) => {
  followTheGuides(lab, (host) =>
    host.sh(`
      mkdir -p /usr/lib/node_modules/mxfallback
      mount -n --bind '${CHECKOUT}' /usr/lib/node_modules/mxfallback
      ln -s ../lib/node_modules/mxfallback/dist/cli.js /usr/bin/mxfallback`),
  );
});
