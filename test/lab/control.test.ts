// The operator's commands, against a running sidecar with Postfix behind it.
import assert from 'node:assert/strict';
import { statSync } from 'node:fs';
import { addSite, describeLab, SmtpClient, startPostfix, startSidecar, waitFor } from './harness/index.js';

const SOURCES = Array.from({ length: 40 }, (_, index) => `198.18.${index}.7`);

for (const backend of ['nftables', 'smtp']) {
  describeLab(`the commands on the ${backend} backend`, (lab) => {
    const fresh = [...SOURCES];
    let site, client, mta, sidecar;
    const config = (gate = {}) =>
      site.config({
        gate: { backend, first_syn: 'reset', lease: '10m', ...gate },
        allowlist: { providers: [] },
        rate: [{ name: 'busy', by: 'sender', limit: 1, per: '1h', exempt_recipients: ['a@'] }],
      });

    before(async () => {
      site = await addSite(lab, { size: 3, ipv6: false });
      client = new SmtpClient(await lab.host('sender', { addresses: SOURCES }));
      mta = await startPostfix(site.host, {
        domains: [site.domain],
        milter: true,
        main: ['smtpd_peername_lookup = no'],
      });
      sidecar = await startSidecar(site.host, config());
    });

    async function offer(from, rank, mail = {}) {
      const target = { from, to: site.mx[rank].addresses[0], timeoutMs: 700 };
      const { id, accepted } = await client.attempt(target, { recipients: ['a@example.test'], ...mail });
      if (!accepted) return 'held';
      return (
        (await mta.mailbox.waitFor(id))[0].headers('X-MXFallback')[0]?.split('; client')[0] ?? 'no header'
      );
    }
    const fallBack = async (from) => (await offer(from, 0), offer(from, 1));
    async function run(...args) {
      const { code, stdout, stderr } = await sidecar.cli(args);
      assert.equal(code, 0, stderr);
      return args.includes('--json') ? JSON.parse(stdout) : stdout;
    }

    it('shows the live set, the counts and the sets in status', async () => {
      await fallBack(fresh.pop());
      await offer(fresh.pop(), 2);
      const status = await run('status', '--json');
      assert.deepEqual([status.ok, status.open, status.problems], [true, false, []]);
      assert.deepEqual(
        status.live[0].hosts.map(({ role }) => role),
        ['primary', 'secondary', 'tertiary'],
      );
      assert.deepEqual(status.verdicts.pass, { fallback: 1 });
      assert.deepEqual([status.refused.primary, status.refused.tertiary], [1, 1]);
      const sizes = Object.fromEntries(status.sets.map(({ name, size }) => [name, size]));
      assert.deepEqual([sizes.known_once, sizes.trapped, sizes.known_twice], [1, 1, 0]);
      assert.match(
        await run('status'),
        /^enforce on \w+, up .* shut\.\n[^]*pass +1 +fallback 1\n[^]*trapped +IPv4 +1 of 250,000/,
      );
    });

    it('explains what a sender did, and foretells what then happens', async () => {
      const [bot, server] = [fresh.pop(), fresh.pop()];
      await offer(bot, 1);
      const text = await run('explain', bot);
      assert.match(
        text,
        /192\.0\.2\.12 +(SYN dropped|turned away): secondary-first \(it came to the secondary/,
      );
      assert.match(
        text,
        /Trapped for another [^]*rescued if it comes back in [45]m[^]*in order +turned away: trapped/,
      );

      const { next } = await run('explain', server, '--json');
      assert.deepEqual([next.in_order.reason, next.secondary.reason], ['fallback', 'secondary-first']);
      await offer(server, 0);
      assert.equal(await offer(server, 1, { helo: 'x\x1b[2J.test' }), 'pass; reason=fallback');
      const after = await run('explain', server);
      assert.match(
        after,
        /primary \([^]*connected: fallback[^]*admitted as pass; reason=fallback helo=[^]*Known for another/,
      );
      assert.ok(!after.includes('\x1b'));
    });

    it('allows, denies and forgets at once, and still after a restart', async () => {
      const [allowed, denied, known] = [fresh.pop(), fresh.pop(), fresh.pop()];
      await Promise.all([offer(allowed, 2), fallBack(denied), fallBack(known)]);
      await run('allow', `${allowed}/24`);
      await run('deny', denied);
      assert.match(await run('forget', known), /Removed .* known_once/);
      const answers = () => Promise.all([offer(allowed, 2), offer(denied, 0), offer(known, 0)]);
      assert.deepEqual(await answers(), ['pass; reason=allowlist', 'held', 'held']);
      await sidecar.restart();
      assert.deepEqual(await answers(), ['pass; reason=allowlist', 'held', 'held']);
      assert.match(await run('forget', denied), /no longer denied/);
      assert.equal(await fallBack(denied), 'pass; reason=fallback');
    });

    it('clears one counter, and leaves the sender known', async () => {
      const from = fresh.pop();
      const mail = { sender: 'busy@sender.test', recipients: ['b@example.test'] };
      await fallBack(from);
      assert.deepEqual(
        [await offer(from, 1, mail), await offer(from, 1, mail)],
        ['pass; reason=known', 'held'],
      );
      assert.match(await run('forget', 'Busy@Sender.test', '--counter', 'busy'), /Cleared the counter busy/);
      assert.equal(await offer(from, 1, mail), 'pass; reason=known');
    });

    it('opens the gate and the stages, across a restart, until it is closed', async () => {
      await run('open');
      const mail = { sender: 'open@sender.test', recipients: ['b@example.test'] };
      for (const rank of [0, 2]) assert.equal(await offer(fresh.pop(), rank, mail), 'temperror; reason=gate');
      await sidecar.restart();
      assert.equal(await offer(fresh.pop(), 2), 'temperror; reason=gate');
      assert.match(await run('status'), /OPEN\.\nProblem: the gate is open: you opened it/);
      await run('close');
      assert.equal(await offer(fresh.pop(), 2), 'held');
    });

    it('opens with the sidecar dead and a mistake in the configuration', async () => {
      await sidecar.stop('SIGKILL');
      sidecar.configure({ ...config(), mode: 'enfroce' });
      assert.equal(await offer(fresh.pop(), 2), backend === 'smtp' ? 'no header' : 'held');
      const { code, stderr } = await sidecar.cli(['status']);
      assert.deepEqual([code, /the sidecar is not running/.test(stderr)], [1, true]);
      await run('open');
      assert.equal(await offer(fresh.pop(), 2), 'no header');
      await run('close');
      await sidecar.restart(config());
      assert.equal(await offer(fresh.pop(), 2), 'held');
    });

    it('shows a full set', async () => {
      await sidecar.restart(config({ capacity: 2 }));
      await Promise.all(fresh.splice(0, 3).map((from) => offer(from, 0)));
      await waitFor('a full set', async () => /these sets are full: [^]* FULL/.test(await run('status')));
    });

    it('refuses a bad target with exit 2, and anyone but the owner', async () => {
      for (const args of [
        ['explain', '198.51.100.700'],
        ['deny', '192.0.2.7/2'],
        ['forget', 'a@b.test', '--counter', 'nope'],
      ]) {
        assert.equal((await sidecar.cli(args)).code, 2, args.join(' '));
      }
      assert.equal(statSync(site.host.path('/etc/mxfallback/state/control.sock')).mode & 0o777, 0o600);
    });
  });
}
