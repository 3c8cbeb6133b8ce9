// Whatever happens to the sidecar, its store or its rules, mail flows and nothing acknowledged is lost.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { addSite, describeLab, SmtpClient, startPostfix, startSidecar, waitFor } from './harness/index.js';

const MAIL = { recipients: ['a@example.test'] };
const STATE = '/etc/mxfallback/state';

for (const backend of ['nftables', 'smtp']) {
  describeLab(`failing open on the ${backend} backend`, (lab) => {
    const senders = Array.from({ length: 200 }, (_, index) => `198.18.${index}.7`);
    const unused = [...senders];
    const fresh = () => unused.shift();
    let site, client, mta, sidecar;

    const config = (gate = {}, changes = {}) =>
      site.config({
        gate: { backend, lease: '3s', first_syn: 'reset', rescue_after: '2s', ...gate },
        allowlist: { providers: [] },
        ...changes,
      });
    const target = (from, index) => ({ from, to: site.mx[index].addresses[0], timeoutMs: 900 });
    const verdictOf = async ({ accepted, id }) =>
      accepted
        ? ((await mta.mailbox.waitFor(id))[0].headers('X-MXFallback')[0]?.split('; client')[0] ?? 'no header')
        : 'held';
    const offer = async (from, index, mail = MAIL) =>
      verdictOf(await client.attempt(target(from, index), mail));
    const fallBack = async (from) => `${await offer(from, 0)}, ${await offer(from, 1)}`;
    const PASSED = 'held, pass; reason=fallback';
    const reload = async (expected) => {
      const from = sidecar.log.length;
      await sidecar.signal('SIGHUP');
      await sidecar.waitForLog(expected, { from });
    };
    const flush = () => (backend === 'nftables' ? site.host.run(['nft', 'flush ruleset']) : undefined);

    before(async () => {
      site = await addSite(lab, { size: 3, ipv6: false });
      client = new SmtpClient(await lab.host('sender', { addresses: senders }));
      mta = await startPostfix(site.host, {
        domains: [site.domain],
        milter: true,
        main: ['smtpd_peername_lookup = no'],
      });
      sidecar = await startSidecar(site.host, config());
    });

    it('takes mail within the lease of a kill -9, and remembers after a reboot', async () => {
      const [greylisted, waiting] = [fresh(), fresh()];
      await Promise.all([offer(greylisted, 0), offer(waiting, 0)]);
      await sleep(2100);
      assert.equal(await offer(greylisted, 0), 'held');
      const passed = [];
      let killedAt = Infinity;
      const traffic = (async () => {
        while (killedAt === Infinity && unused.length > 100) {
          const from = fresh();
          const outcome = await fallBack(from).catch(() => 'cut off');
          if (outcome === PASSED) passed.push({ from, at: Date.now() });
          await sleep(50);
        }
      })();
      await waitFor('traffic', () => passed.length > 5 && Date.now() - passed[5].at > 1000);
      killedAt = Date.now();
      await sidecar.stop('SIGKILL');
      await Promise.all([traffic, sleep(3050)]);
      assert.equal(await offer(fresh(), 2), 'no header');

      await flush();
      await sidecar.start();
      for (const { from } of passed.filter(({ at }) => at < killedAt - 1000)) {
        assert.equal(await offer(from, 2), 'pass; reason=known', from);
      }
      assert.equal(await offer(greylisted, 0), 'neutral; reason=retry');
      assert.equal(await offer(waiting, 0, { recipients: ['abuse@example.test'] }), 'neutral; reason=retry');
      assert.equal(await offer(fresh(), 2), 'held');
    });

    it('reloads without dropping a connection, and keeps the old configuration after a bad file', async () => {
      const [from, listed] = [fresh(), fresh()];
      await offer(from, 0);
      const connection = await client.connect(target(from, 1));
      await connection.command('EHLO sender.test');
      site.host.writeFile('/etc/mxfallback/allow', `${listed}\n`);
      sidecar.configure(config({ capacity: 1000 }, { allowlist: { providers: [], files: ['allow'] } }));
      await reload(/reloaded/);
      assert.equal(await verdictOf(await connection.send(MAIL)), 'pass; reason=fallback');
      site.host.writeFile('/etc/mxfallback/allow', '192.0.2.0/99\n');
      await reload(/reload failed.*allow:1/);
      sidecar.configure('mode = ');
      await reload(/reload failed.*not valid TOML/);
      sidecar.configure(config({}, { state_dir: 'elsewhere' }));
      await reload(/reload failed.*state_dir needs a restart/);
      assert.deepEqual(
        [await offer(listed, 2), await offer(from, 2)],
        ['pass; reason=allowlist', 'pass; reason=known'],
      );
      sidecar.configure(config());
    });

    it('sets a damaged store aside, and takes mail', async () => {
      await sidecar.stop();
      site.host.writeFile(`${STATE}/store/data.mdb`, 'not a database'.repeat(5000));
      await site.host.run(['chown', 'mxfallback', `${STATE}/store/data.mdb`]);
      await sidecar.start();
      assert.match(sidecar.log, /error the store is damaged; set aside/);
      assert.equal(await fallBack(fresh()), PASSED);
    });

    it('stops greylisting while the disk is full, and starts again when it is not', async () => {
      await sidecar.stop();
      await site.host.run(['mount', '-t', 'tmpfs', '-o', 'size=4m', 'tmpfs', STATE]);
      await sidecar.start();
      await site.host.sh(`cat /dev/zero >${STATE}/filler`, { check: false });
      const from = fresh();
      await offer(from, 0);
      await Promise.all([sidecar.waitForLog(/the store cannot be used; mail flows without it/), sleep(2100)]);
      assert.equal(await offer(from, 0), 'temperror; reason=store');
      await site.host.run(['rm', `${STATE}/filler`]);
      await sidecar.waitForLog(/the store works again/);
      assert.equal(await offer(from, 0), 'held');
    });

    it('turns nobody away past the primary while known senders cannot be read back', async () => {
      const known = fresh();
      assert.equal(await fallBack(known), PASSED);
      await sidecar.stop();
      await site.host.sh(`cat /dev/zero >${STATE}/filler`, { check: false });
      await sidecar.start();
      assert.equal(await offer(known, 2), 'temperror; reason=store');
      assert.equal(await fallBack(fresh()), PASSED);
    });

    it('does the same once there is no room for more known senders', async () => {
      await sidecar.stop();
      await site.host.run(['umount', STATE]);
      await site.host.run(['rm', '-r', STATE]);
      await sidecar.restart(config({ known_capacity: 1 }));
      const second = fresh();
      for (const from of [fresh(), second]) assert.equal(await fallBack(from), PASSED);
      await sidecar.waitForLog(/no room for more known senders/);
      assert.equal(await offer(second, 2), 'neutral; reason=overflow');
      await sidecar.restart(config());
    });

    if (backend !== 'nftables') return;

    for (const command of ['flush ruleset', 'flush table inet mxfallback']) {
      it(`restores its rules and known senders after "nft ${command}"`, async () => {
        const known = fresh();
        assert.equal(await fallBack(known), PASSED);
        // The sender is saved before its handshake goes into the journal.
        await waitFor('the report of its handshake', async () => {
          const { history } = JSON.parse((await sidecar.cli(['explain', known, '--json'])).stdout);
          return history.some(({ event }) => event === 'connect');
        });
        const from = sidecar.log.length;
        await site.host.run(['nft', command]);
        await sidecar.waitForLog(/the gate rules are restored/, { from });
        assert.deepEqual([await offer(known, 2), await offer(fresh(), 2)], ['pass; reason=known', 'held']);
      });
    }

    it('makes a sender known without the MTA asking, but not for SYNs alone', async () => {
      const [real, forged] = [fresh(), fresh()];
      await sidecar.restart(config({}, { milter: undefined }));
      // The sender never sees our answer, as a forger would not.
      await site.host.run([
        'nft',
        `table ip lab { chain out { type filter hook output priority 0; ip daddr ${forged} tcp flags & syn == syn drop; }; }`,
      ]);
      for (const from of [real, forged]) await fallBack(from);
      await site.host.run(['nft', 'delete table ip lab']);
      await sidecar.restart(config({ rescue_after: '1h' }));
      assert.equal(await offer(real, 2), 'pass; reason=known');
      assert.notEqual(await offer(forged, 2), 'pass; reason=known');
    });
  });
}
