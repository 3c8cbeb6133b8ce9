import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { stringify } from 'smol-toml';
import { scratch, settings } from './fixtures.js';
import { until } from './protocols/socket/client.js';

describe('examples/own-stage.js', () => {
  it('adds its stage to the policy service, and stops cleanly', async () => {
    const folder = scratch();
    const [file, socket] = [join(folder, 'site.toml'), join(folder, 'policy')];
    writeFileSync(file, stringify(settings({ policy: { listen: `unix:${socket}` } })));
    const program = spawn(process.execPath, ['examples/own-stage.js', file]);
    const exited = once(program, 'exit');
    const ask = async (sender) => {
      const client = connect(socket).end(
        'request=smtpd_access_policy\nprotocol_state=RCPT\nclient_address=198.51.100.7\nserver_port=587\n' +
          `instance=${sender}1\nsender=${sender}\nrecipient=noreply@example.test\n\n`,
      );
      return String(await once(client, 'data'));
    };
    try {
      let log = '';
      program.stdout.on('data', (chunk) => (log += chunk));
      await until(() => log.includes('ready'));
      assert.equal(await ask(''), 'action=450 4.7.1 This address takes no bounces\n\n');
      assert.match(await ask('a@sender.test'), /^action=PREPEND /);
    } finally {
      program.kill();
    }
    assert.deepEqual(await exited, [0, null]);
  });
});
