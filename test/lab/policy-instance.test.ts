import assert from 'node:assert/strict';
import { smtpdOf } from '../../src/smtp/policy.js';
import { addSite, describeLab, SmtpClient, startPostfix } from './harness/index.js';

const ECHO = `
  import { PolicyServer } from './dist/protocols/policy/index.js';
  const handler = ({ instance }) => 'DEFER instance=' + instance;
  await new PolicyServer({ handler }).listen({ kind: 'tcp', host: '127.0.0.1', port: 10031 });`;

describeLab("Postfix's policy requests", (lab) => {
  it('name the smtpd that asks, and count the messages of a session from 0', async () => {
    const { host, domain, mx } = await addSite(lab, { size: 2 });
    host.spawn([process.execPath, '--input-type=module', '--eval', ECHO]);
    await host.waitForPort(10031);
    await startPostfix(host, { domains: [domain], policy: true, main: ['smtpd_peername_lookup = no'] });
    const client = new SmtpClient(await lab.host('sender', { addresses: ['198.51.100.7'] }));
    const { replies } = await client.attempt({ to: mx[0].addresses[0] }, { recipients: [`a@${domain}`] });
    const [, instance] = /instance=(\S+)/.exec(replies.at(-1).text);
    assert.match(instance, /\.0$/);
    const pid = parseInt(smtpdOf({ instance }), 16);
    assert.equal((await host.run(['cat', `/proc/${pid}/comm`])).stdout, 'smtpd\n');
  });
});
