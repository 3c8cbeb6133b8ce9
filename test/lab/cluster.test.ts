import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { DOMAIN, NAMESERVERS, seesAll, startCluster } from './cluster-site.js';
import { describeLab, RESOLVER, SmtpClient, waitFor } from './harness/index.js';

// A set stays live for 9.5 s after its last answer has expired, less the 5 s by which the clocks differ.
const ROTATION = { groups: 2, interval: '20s', ttl: '1s', grace: '19s' };
const SOURCES = Array.from({ length: 120 }, (_, index) => `198.18.${index}.7`);
const RATE = { by: 'sender_domain', limit: 7, per: '1h', exempt_recipients: ['free@'] };
const REFUSED = /refused|^450 4\.3\.2/;
const FREE = { recipients: [`free@${DOMAIN}`] };

for (const [backend, activation] of [
  ['nftables', 'clock'],
  ['smtp', 'query'],
]) {
  describeLab(`four machines on the ${backend} backend, with ${activation} activation`, (lab) => {
    const fresh = [...SOURCES];
    let site, client;

    before(async () => {
      const gate = { backend, rescue_after: '3s' };
      site = await startCluster(lab, { gate, rotation: { ...ROTATION, activation }, rate: [RATE] });
      client = new SmtpClient(await lab.host('sender', { addresses: SOURCES, resolver: RESOLVER }));
    });

    /** The verdict that the message was delivered with, or why it was not taken. */
    async function offer(from, { ipv4 }, mail = FREE, timeoutMs = 2500) {
      const { id, accepted, outcome, replies } = await client.attempt({ from, to: ipv4, timeoutMs }, mail);
      if (!accepted) return replies.at(-1)?.text ?? outcome;
      const message = await waitFor('the message', () => site.messages(id)[0]);
      return message.headers('X-MXFallback').join().split('; client=')[0];
    }

    async function fallBack(from, nameserver?) {
      const mx = await client.mx(DOMAIN, nameserver);
      assert.match(await offer(from, mx[0]), REFUSED);
      return { mx, verdict: await offer(from, mx[1]) };
    }

    const bothSay = (pattern, address) =>
      Promise.all(
        [site.nodes.mail1, site.nodes.mail2].map((node) =>
          waitFor(`${pattern} of ${address}`, async () =>
            pattern.test((await node.cli(['explain', address])).stdout),
          ),
        ),
      );

    it('passes senders that fall back across machines, whichever name server they ask, through a rotation', async () => {
      const journeys = [];
      for (let round = 0; round < 22; round++) {
        journeys.push(...NAMESERVERS.map((nameserver) => fallBack(fresh.pop(), nameserver)));
        journeys.slice(-2).forEach((journey) => journey.catch(() => {}));
        await sleep(1000);
      }
      const ends = await Promise.all(journeys);
      assert.deepEqual([...new Set(ends.map(({ verdict }) => verdict))], ['pass; reason=fallback']);
      const orders = ends.map(({ mx }) => mx.map(({ name }) => name).join());
      assert.ok(
        orders.some((order, index) => index % 2 && order !== orders[index - 1]),
        'the clocks differed',
      );
    });

    it('passes a new sender that opens three connections at once, each falling back across machines', async () => {
      const [from, mx] = [fresh.pop(), await client.mx(DOMAIN)];
      // One that lags behind may find the sender known already, and be taken at the primary.
      const deliver = async () => {
        const first = await offer(from, mx[0]);
        return REFUSED.test(first) ? offer(from, mx[1]) : first;
      };
      for (const verdict of await Promise.all([deliver(), deliver(), deliver()]))
        assert.match(verdict, /^pass; reason=(fallback|known)$/);
    });

    if (activation === 'query') {
      it('passes the first sender of a new MX set, while Redis is slow with the news of its query', async () => {
        const { dns1 } = site.nodes;
        const newGroup = dns1.log.match(/(?<=rotation group=)./g).at(-1) === 'A' ? 'B' : 'A';
        await dns1.waitForLog(new RegExp(`rotation group=${newGroup}`), { from: dns1.log.length });
        await site.redis.signal('SIGSTOP');
        const [{ verdict }] = await Promise.all([
          fallBack(fresh.pop(), NAMESERVERS[0]),
          sleep(300).then(() => site.redis.signal('SIGCONT')),
        ]);
        assert.equal(verdict, 'pass; reason=fallback');
      });

      it('tells the other nodes of a query', async () => {
        const channel = await site.listen();
        await channel.waitForLog(/"publishes":true.*"queried":\[\]/);
        const from = channel.log.length;
        await client.mx(DOMAIN, NAMESERVERS[0]);
        await channel.waitForLog(/"host":"dns1.*"queried":\[\d+\]/, { from });
        await channel.stop();
      });
    }

    it('warns of the drift', async () => {
      const { mail1 } = site.nodes;
      // The one warning goes by the first beats, and any delay of theirs makes the drift look smaller.
      await mail1.waitForLog(/clock drift between nodes.* clock="[1-5]s\w* ahead of ours"/);
      await waitFor('the drift to be measured', async () => {
        const { nodes } = JSON.parse((await mail1.cli(['status', '--json'])).stdout);
        return [4.9, 5].includes(nodes.find(({ host }) => host.startsWith('mail2')).drift_seconds);
      });
    });

    it('knows at one machine a sender that passed at the other, and traps a bot at both', async () => {
      const [server, bot] = [fresh.pop(), fresh.pop()];
      const { mx } = await fallBack(server);
      await bothSay(/Known for/, server);
      assert.equal(await offer(server, mx[0]), 'pass; reason=known');

      // `explain` could take so long that the bot is rescued, so the trap is awaited in Redis.
      const channel = await site.listen();
      const atSecondary = await offer(bot, mx[1], FREE, 900);
      await channel.waitForLog(RegExp(`"trapped","${bot}"`));
      await channel.stop();
      for (const answer of [atSecondary, await offer(bot, mx[0], FREE, 1200)])
        assert.match(answer, /timeout|^450 4\.7\.1/);
    });

    it('greylists a rescued sender once, across both machines', async () => {
      const from = fresh.pop();
      const mx = await client.mx(DOMAIN);
      await offer(from, mx[1], FREE, 500);
      await bothSay(/will be rescued if it comes back within/, from);
      // mail1 first: its clock is behind, so the difference cannot lengthen the wait.
      const [first, second] = site.nodes.mail1.host.addresses.includes(mx[0].ipv4) ? mx : mx.toReversed();
      assert.match(await offer(from, first), /Greylisted/);
      await sleep(3100);
      assert.equal(await offer(from, second), 'neutral; reason=retry');
    });

    it('admits exactly the limit of a rate across both machines', async () => {
      const from = fresh.pop();
      const { mx } = await fallBack(from);
      await bothSay(/Known for/, from);
      const mail = { sender: 'a@busy.test', recipients: [`b@${DOMAIN}`] };
      const answers = await Promise.all(
        Array.from({ length: 16 }, (_, index) => offer(from, mx[index % 2], mail)),
      );
      assert.equal(
        answers.filter((answer) => answer.startsWith('pass')).length,
        RATE.limit,
        answers.join('\n'),
      );
    });

    it('carries out at both machines a command given at one', async () => {
      const from = fresh.pop();
      await site.nodes.mail1.cli(['allow', from]);
      const listing = async () =>
        JSON.parse((await site.nodes.mail2.cli(['explain', from, '--json'])).stdout).listing;
      await waitFor('the order', async () => (await listing()) === 'allow');
      assert.match(
        (await site.nodes.mail2.cli(['status'])).stdout,
        /next rotation in [^]*dns2.lab.test +up +clock -[45]/,
      );
    });

    it('admits everyone while Redis is away, and gives an empty Redis what it has lost', async () => {
      const early = fresh.pop();
      const { mx } = await fallBack(early);
      await site.redis.stop('SIGKILL');
      await waitFor('the nodes to notice', () => !seesAll(site.nodes.mail1) && !seesAll(site.nodes.mail2));
      assert.equal(await offer(fresh.pop(), (await client.mx(DOMAIN))[1]), 'temperror; reason=gate');

      // The machine that was the primary starts over with nothing, so it can know `early` only through Redis.
      const node = Object.values(site.nodes).find(({ host }) => host.addresses.includes(mx[0].ipv4));
      await node.stop();
      await node.host.run(['rm', '-r', '/etc/mxfallback/state/store']);
      await node.start();
      await site.restartRedis();
      await site.settled();
      await waitFor(
        'the sender to be known',
        async () => (await offer(early, mx[0], FREE, 500)) === 'pass; reason=known',
      );
      assert.equal((await fallBack(fresh.pop())).verdict, 'pass; reason=fallback');
    });
  });
}
