// Small sets, filled by connection attempts from many addresses: who still gets in, and when the gate recovers.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  addSite,
  describeLab,
  onlyAt,
  QUEUEING_SENDERS,
  RESOLVER,
  simulate,
  SmtpClient,
  sourcesFor,
  startPostfix,
  startSidecar,
  startUnbound,
  stubsFor,
  waitFor,
} from './harness/index.js';

const MAIL = { recipients: ['a@example.test'] };
const many = (count, address) => Array.from({ length: count }, (_, index) => address(index + 1));
const FLOOD = many(150, (network) => `198.19.${network}.66`);
const ONE_64 = many(130, (host) => `2001:db8:64:1::${host}`);
const ONE_48 = many(130, (network) => `2001:db8:48:${network}::1`);
const SENDERS = many(120, sourcesFor);

for (const backend of ['nftables', 'smtp']) {
  describeLab(`a flood against the ${backend} backend`, (lab) => {
    const unused = [...SENDERS];
    let site, client, mta, postfix, sidecar;
    const to = (rank, from) => site.mx[rank].addresses[from.includes(':') ? 1 : 0];
    const fresh = (family = 4) =>
      family === 4 ? unused.pop().main : unused.pop().ipv6.replace(/:f:(\d+):/, ':f$1:1:');
    const verdictOf = async (id) =>
      (await mta.mailbox.waitFor(id))[0].headers('X-MXFallback')[0].split('; client')[0];
    /** `kept out` by the gate, `greylisted`, or the verdict on the message. */
    async function offer(from, rank, timeoutMs = 600) {
      const { accepted, id, replies } = await client.attempt({ from, to: to(rank, from), timeoutMs }, MAIL);
      if (accepted) return verdictOf(id);
      return /Greylisted/.test(replies.at(-1)?.text ?? '') ? 'greylisted' : 'kept out';
    }
    const fallBack = async (from) => `${await offer(from, 0, 5000)}, ${await offer(from, 1)}`;
    async function inTurns(sources, action) {
      for (let start = 0; start < sources.length; start += 30)
        await Promise.all(sources.slice(start, start + 30).map(action));
    }
    const flood = (sources, rank?) => inTurns(sources, (from, index) => offer(from, rank ?? index % 3, 150));
    async function restart(gate) {
      await sidecar?.stop();
      await site.host.run(['rm', '-rf', '/etc/mxfallback/state']);
      sidecar = await startSidecar(
        site.host,
        site.config({ gate: { backend, capacity: 100, ...gate }, allowlist: { providers: [] } }),
      );
    }

    before(async () => {
      site = await addSite(lab, { size: 3 });
      await startUnbound(await lab.host('resolver', { addresses: [RESOLVER] }), { stubs: stubsFor([site]) });
      const own = SENDERS.flatMap(({ main, ipv6 }) => [main, ipv6.replace(/:f:(\d+):/, ':f$1:1:')]);
      const neighbours = ['2001:db8:64:2::1', '2001:db8:64:3::1'];
      client = new SmtpClient(
        await lab.host('senders', {
          addresses: [...FLOOD, ...ONE_64, ...ONE_48, ...own, ...neighbours],
          resolver: RESOLVER,
        }),
      );
      postfix = await startPostfix(
        await lab.host('sender', { addresses: ['198.51.100.7'], resolver: RESOLVER }),
        { main: ['inet_protocols = ipv4', 'smtp_connection_cache_on_demand = no'] },
      );
      mta = await startPostfix(site.host, {
        domains: [site.domain],
        milter: true,
        main: ['smtpd_peername_lookup = no'],
      });
    });

    it('greylists a bot, passes whoever falls back, and leaves the other family alone', async () => {
      await restart({});
      await flood(FLOOD);
      assert.deepEqual([await offer(fresh(), 2), await offer(fresh(), 1)], ['greylisted', 'greylisted']);
      assert.equal(await offer(fresh(6), 2), 'kept out');
      // The primary still refuses, so this holds too for a sender that never moves on after a 4xx.
      assert.equal(await fallBack(fresh()), 'kept out, pass; reason=fallback');
      assert.match((await sidecar.cli(['status'])).stdout, /Problem: strangers are admitted as overflow/);
    });

    it('judges at the SMTP stage once the primary has no room either', async () => {
      await restart({ primary_capacity: 20, first_syn: 'reset' });
      await flood(FLOOD, 0);
      assert.deepEqual([await offer(fresh(), 0), await offer(fresh(), 1)], ['greylisted', 'greylisted']);
      assert.equal(await verdictOf(await postfix.submit(MAIL)), 'pass; reason=fallback');
      assert.deepEqual(postfix.deferrals(), []);
    });

    it('lets senders with a queue in while it lasts, keeps older tickets, and recovers by itself', async () => {
      await restart({ rescue_after: '2s' });
      const early = fresh();
      await offer(early, 2);
      await flood(FLOOD);
      let lasts = true;
      const flooding = (async () => {
        for (let round = 0; lasts && round < 30; round++, await sleep(500)) await flood(FLOOD.slice(90), 2);
      })();
      const behaviours = [onlyAt(0), onlyAt(2), QUEUEING_SENDERS['falls back only when it cannot connect']];
      const journeys = await Promise.all(
        behaviours.map((behaviour) =>
          simulate(client, {
            behaviour,
            sources: unused.pop(),
            recipient: MAIL.recipients[0],
            tries: 8,
            retryMs: 2200,
          }),
        ),
      ).finally(() => (lasts = false));
      await flooding;
      for (const { id, trace } of journeys) assert.ok(id, trace.join('\n'));
      if (backend === 'nftables') assert.equal(journeys[2].tries, 1);
      await waitFor(
        'the gate to turn bots away',
        async () => (await sleep(400), (await offer(fresh(), 2)) === 'kept out'),
      );
      assert.match(sidecar.log, /a flood had filled the tickets/);
      assert.match(
        (await sidecar.cli(['explain', early])).stdout,
        /It will be rescued if it comes back within/,
      );
    });

    it('affects only the /64, or the /48, that sends the SYNs', async () => {
      await restart({});
      await flood(ONE_64);
      assert.equal(await offer('2001:db8:64:2::1', 2), 'kept out');
      await flood(ONE_48);
      assert.deepEqual([await offer(fresh(6), 2), await offer(fresh(), 2)], ['kept out', 'kept out']);
      assert.equal(await fallBack(fresh(6)), 'kept out, pass; reason=fallback');
      assert.deepEqual(JSON.parse((await sidecar.cli(['status', '--json'])).stdout).problems, []);
    });

    it('affects only the /64 that completes the handshakes, and holds none of its senders that has passed', async () => {
      await restart({ capacity: 250_000, known_capacity: 100, first_syn: 'reset' });
      await inTurns(ONE_64, fallBack);
      const other = '2001:db8:64:3::1';
      assert.deepEqual(
        [await fallBack(other), await offer(other, 2)],
        ['kept out, pass; reason=fallback', 'pass; reason=known'],
      );
      assert.deepEqual([await offer(fresh(6), 2), await offer(fresh(), 2)], ['kept out', 'kept out']);
      assert.equal(await offer(ONE_64.at(-1), 2), 'neutral; reason=overflow');
    });
  });
}
