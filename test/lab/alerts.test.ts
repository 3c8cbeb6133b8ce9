// The shipped alert rules and dashboard, against Prometheus's own tool and a real sidecar.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { addSite, describeLab, startSidecar, waitFor } from './harness/index.js';

const RULES = resolve('examples/monitoring/alerts.yml');
const DASHBOARD = readFileSync('examples/monitoring/dashboard.json', 'utf8');

describeLab('the alert rules and the dashboard', (lab) => {
  let site;
  const node = async (script) => (await site.host.run([process.execPath, '-e', script])).stdout;
  async function promtool(...args) {
    const { code, stdout, stderr } = await site.host.run(['promtool', ...args], { check: false });
    assert.equal(code, 0, stdout + stderr);
    return stdout;
  }

  before(async () => {
    site = await addSite(lab, { size: 3, ipv6: false });
    await site.host.install('prometheus');
  });

  it("are accepted by promtool, the dashboard's queries too", async () => {
    assert.match(await promtool('check', 'rules', RULES), /SUCCESS: [1-9]\d* rules/);
    const rules = JSON.parse(DASHBOARD).panels.map(({ id, targets: [{ expr }] }) => ({
      record: `panel:${id}`,
      expr: expr.replace(/\$__\w+/g, '5m'),
    }));
    site.host.writeFile('/var/panels.yml', JSON.stringify({ groups: [{ name: 'panels', rules }] }));
    assert.match(await promtool('check', 'rules', '/var/panels.yml'), /SUCCESS: [1-9]\d* rules/);
  });

  it('name only metrics that a sidecar serves', async () => {
    const config = { mode: 'observe', metrics: {}, evidence: {}, gate: { backend: 'smtp' } };
    const quiet = { allowlist: { providers: [] }, resolver: { servers: ['127.0.0.1:9'], timeout: '100ms' } };
    await startSidecar(
      site.host,
      site.config({ ...config, ...quiet, policy: { listen: '127.0.0.1:10031' } }),
    );
    // Some have no sample before the first refusal and the first message.
    for (const { addresses } of site.mx.slice(0, 2)) {
      const request =
        'request=smtpd_access_policy\nprotocol_state=RCPT\nclient_address=198.51.100.7\nclient_port=4000\n' +
        `server_address=${addresses[0]}\nserver_port=25\nhelo_name=pc\nsender=a@b.test\nrecipient=a@${site.domain}\n\n`;
      await node(
        `const s = net.connect(10031, '127.0.0.1'); s.write(${JSON.stringify(request)}); s.on('data', () => s.destroy())`,
      );
    }
    const metrics = await waitFor('the message', async () => {
      const text = await node(
        `fetch('http://127.0.0.1:9425/metrics').then((r) => r.text()).then(console.log)`,
      );
      return /^mxfallback_messages_total.* 1$/m.test(text) && text;
    });
    const named = new Set(
      (readFileSync(RULES, 'utf8') + DASHBOARD).match(/\b(mxfallback|process|nodejs)_\w+/g),
    );
    assert.ok(named.size > 5);
    assert.deepEqual(
      [...named].filter((name) => !RegExp(`^${name}[{ ]`, 'm').test(metrics)),
      [],
    );
  });
});
