// What the released version stored is found by this one (`npm run build` first).
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { addSite, describeLab, Sidecar, SmtpClient, startPostfix, waitFor } from '../lab/harness/index.js';
import { buildRelease, workspace } from './upgrade-release.js';

const STATE = '/var/lib/mxfallback';
const SOURCES = Array.from({ length: 48 }, (_, index) => `198.18.${index}.7`);
const [RESCUE, DELAY] = [1500, 1000];
const CAPS = '+net_admin,+net_bind_service';
const AS_THE_UNIT = [
  ...['setpriv', '--reuid=mxfallback', '--regid=mxfallback', '--init-groups', '--no-new-privs'],
  ...[`--inh-caps=${CAPS}`, `--ambient-caps=${CAPS}`],
];
const CASES = [
  { signal: 'SIGTERM', starter: 'root' },
  { signal: 'SIGKILL', starter: 'root' },
  { signal: 'SIGTERM', starter: 'root', user: 'mxfallback' },
  { signal: 'SIGKILL', starter: 'root', user: 'mxfallback' },
  { signal: 'SIGTERM', starter: 'the service user', user: 'mxfallback' },
  { signal: 'SIGKILL', starter: 'the service user', user: 'mxfallback' },
];

describeLab('an upgrade from 0.1.0', (lab) => {
  const fresh = [...SOURCES];
  let program, site, client, mta, running;

  before(async () => {
    program = buildRelease(workspace());
    site = await addSite(lab, { size: 3, ipv6: false });
    site.host.addUser('mxfallback');
    client = new SmtpClient(await lab.host('senders', { addresses: SOURCES }));
    mta = await startPostfix(site.host, {
      domains: [site.domain],
      milter: true,
      main: ['smtpd_peername_lookup = no'],
    });
  });

  afterEach(async () => {
    await running.stop();
    await site.host.sh(`rm -rf ${STATE}; nft flush ruleset`);
  });

  /** The verdict of a delivered message, the MTA's refusal, or `held` at the gate. */
  async function offer(from, rank) {
    const target = { from, to: site.mx[rank].addresses[0], timeoutMs: 1500 };
    const mail = { sender: 'a@sender.test', recipients: ['a@example.test'] };
    const { id, accepted, replies } = await client.attempt(target, mail);
    if (!accepted) return replies.at(-1)?.text ?? 'held';
    return (await mta.mailbox.waitFor(id))[0].headers('X-MXFallback')[0].split('; client')[0];
  }

  async function command(...args) {
    const { code, stdout, stderr } = await running.cli([...args, '--json']);
    assert.equal(code, 0, stderr + stdout);
    return JSON.parse(stdout);
  }

  for (const { signal, starter, user } of CASES) {
    const when = signal === 'SIGKILL' ? "over the killed one's kernel table" : 'after a clean stop';
    it(`finds everything ${when}, started by ${starter}, ${user ? 'with' : 'without'} the key user`, async () => {
      const [known, ticketed, greylisted, allowed, denied, stranger] = fresh.splice(0, 6);
      const serveWrapper = starter === 'root' ? [] : AS_THE_UNIT;
      if (starter !== 'root') await site.host.run(['install', '-d', '-o', 'mxfallback', STATE]);
      const config = site.config({
        user: undefined,
        state_dir: STATE,
        gate: { first_syn: 'reset', hold: '1m', rescue_after: `${RESCUE}ms`, lease: '10m' },
        greylist: { delay: `${DELAY}ms` },
        allowlist: { providers: [] },
      });
      running = new Sidecar(site.host, config, { program, serveWrapper });
      await running.start();
      await Promise.all([command('allow', allowed), command('deny', denied)]);
      assert.equal(await offer(known, 0), 'held');
      assert.equal(await offer(known, 1), 'pass; reason=fallback');
      assert.deepEqual(await Promise.all([offer(ticketed, 0), offer(greylisted, 0)]), ['held', 'held']);
      await sleep(RESCUE + 200);
      assert.match(await offer(greylisted, 0), /^450 .*Greylisted/);
      // The release promises the disk within a second.
      await sleep(DELAY + 200);
      const { history } = await command('explain', known);
      assert.ok(history.length >= 3, JSON.stringify(history));
      await running.stop(signal);
      // After a clean stop the table goes, as at a reboot, so that only the store can know the senders.
      if (signal === 'SIGTERM') await site.host.run(['nft', 'flush', 'ruleset']);
      else assert.ok((await site.host.sh('nft list ruleset')).stdout.includes(known));

      running = new Sidecar(site.host, { ...config, user }, { serveWrapper });
      await running.start();
      await waitFor('the gate to shut', async () => !(await command('status')).open);
      assert.deepEqual((await command('status')).problems, []);
      // 0.1.0 shows a verdict before its own handshake where that was reported over 0.1 s late.
      const inTime = (entries) => entries.toSorted((a, b) => a.at - b.at || a.event.localeCompare(b.event));
      assert.deepEqual(inTime((await command('explain', known)).history), inTime(history));
      assert.equal(await offer(known, 1), 'pass; reason=known');
      // Without its ticket it would be refused, and without its greylist entry the other would wait anew.
      assert.match(await offer(ticketed, 0), /^450 .*Greylisted/);
      assert.match(await offer(greylisted, 0), /reason=retry/);
      assert.equal(await offer(allowed, 2), 'pass; reason=allowlist');
      assert.deepEqual(await Promise.all([offer(denied, 0), offer(stranger, 0)]), ['held', 'held']);
      assert.equal((await command('explain', denied)).next.in_order.reason, 'denylist');
      assert.doesNotMatch(running.log, /^\S+ error /m);
    });
  }
});
