// The guides from their first command on. The install needs the npm registry, to which a lab host has no
// route, so it runs outside with a prefix of its own, which is then copied to the host's /usr.
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { scratch } from '../fixtures.js';
import { describeLab } from '../lab/harness/index.js';
import { followTheGuides } from '../lab/rollout-suite.js';
import { workingTreeRepository } from './repository.js';

describeLab('the guides under systemd, from a fresh clone', function (lab) {
  this.timeout(600_000);
  followTheGuides(lab, async (host, commands) => {
    const prefix = scratch();
    const env = {
      ...process.env,
      npm_config_prefix: prefix,
      npm_config_prefer_offline: 'true',
      npm_config_audit: 'false',
    };
    const script = commands.replace('URL', `'${workingTreeRepository()}'`);
    await promisify(execFile)('sh', ['-ec', script], { cwd: scratch(), env });
    await host.run(['cp', '-a', 'bin', 'lib', '/usr/'], { cwd: prefix });
  });
});
