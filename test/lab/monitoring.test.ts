import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { addSite, describeLab, SmtpClient, startPostfix, startSidecar, waitFor } from './harness/index.js';

const LOG = '/var/tmp/messages';

describeLab('metrics, the health check and syslog', (lab) => {
  let site, sidecar, queueId;
  const syslog = () => site.host.readFile(LOG);

  async function get(path, host = '127.0.0.1') {
    const script = `fetch('http://${host}:9425${path}').then(async (r) => console.log(r.status, await r.text()), () => console.log('refused'))`;
    return (await site.host.run([process.execPath, '-e', script])).stdout;
  }

  before(async () => {
    site = await addSite(lab, { size: 3, ipv6: false });
    const client = new SmtpClient(await lab.host('sender', { addresses: ['198.51.100.7'] }));
    const config = site.config({ metrics: {}, gate: { first_syn: 'reset' }, allowlist: { providers: [] } });
    await site.host.install('busybox');
    site.host.spawn(['busybox', 'syslogd', '-n', '-O', LOG]);
    await waitFor('syslogd', () => existsSync(site.host.path(LOG)));
    sidecar = await startSidecar(site.host, config);
    sidecar.configure({ ...config, log: { format: 'syslog' } });
    await sidecar.signal('SIGHUP');
    await sidecar.waitForLog(/reloaded/);
    await startPostfix(site.host, {
      domains: [site.domain],
      policy: true,
      main: ['smtpd_peername_lookup = no'],
    });
    const offer = (rank) =>
      client.attempt({ to: site.mx[rank].addresses[0] }, { recipients: ['a@example.test'] });
    await offer(0);
    queueId = /queued as (\w+)/.exec((await offer(1)).replies.at(-1).text)[1];
  });

  it("logs the verdict to syslog with Postfix's queue id", () =>
    waitFor('the line', () =>
      RegExp(
        `mail.info mxfallback\\[\\d+\\]: message result=pass reason=fallback .*queue_id=${queueId}`,
      ).test(syslog()),
    ));

  it("explains Postfix's queue id", async () => {
    const { stdout } = await sidecar.cli(['explain', queueId]);
    assert.match(stdout, RegExp(`reason=fallback .*queue_id=${queueId}[^]*What 198.51.100.7 did`));
  });

  it("counts no session of doctor's", async () => {
    await sidecar.cli(['doctor']);
    const json = async (...args) => JSON.parse((await sidecar.cli([...args, '--json'])).stdout);
    const [{ history }, { verdicts }, { totals }] = await Promise.all([
      json('explain', site.mx[0].addresses[0]),
      json('status'),
      json('report'),
    ]);
    assert.ok(history.some(({ probe }) => probe));
    assert.deepEqual([verdicts.none, totals.messages, totals.hosts], [{}, 1, 1]);
  });

  it('serves metrics, on loopback only', async () => {
    const metrics = await get('/metrics');
    for (const line of [
      'mxfallback_messages_total{result="pass",reason="fallback"} 1',
      'mxfallback_refused_total{reason="primary"} 1',
      'mxfallback_set_entries{set="known_once",family="4"} 1',
      'mxfallback_gate_open 0',
    ]) {
      assert.ok(metrics.includes(`\n${line}\n`), line);
    }
    assert.equal(await get('/metrics', site.mx[0].addresses[0]), 'refused\n');
  });

  it('is healthy until the gate is open', async () => {
    assert.match(await get('/health'), /^200 {"ok":true/);
    await sidecar.cli(['open']);
    assert.match(await get('/health'), /^503 {"ok":false,"problems":\["the gate is open: you opened it/);
  });
});
