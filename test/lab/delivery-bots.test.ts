// Simulated bots against the real gate and Postfix, in every mode, preset and backend.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  addSite,
  describeLab,
  RESOLVER,
  SmtpClient,
  startPostfix,
  startSidecar,
  startUnbound,
  stubsFor,
} from './harness/index.js';
import { clearOfMidnight } from './harness/wait.js';

const HOLD_SECONDS = 5;
// With TTL + grace equal to the interval, one group is published, the one before it is still live, and
// the third is stale, all day. So no bot has to be timed against a rotation.
const ROTATION = { groups: 3, interval: '24h', ttl: '12h', grace: '12h' };
const PAUSE = 'pause';

const orderedPairs = (group) => group.flatMap((a) => group.filter((b) => b !== a).map((b) => [a, b]));

// Each route is the addresses that one sender tries, in order. DNS no longer tells the order of the
// earlier groups, so there every possibility is tried. `observed` is the result at the end of each route.
const BOTS = [
  { name: 'primary-only', routes: ({ primary }) => [[primary, primary]], observed: ['refused'] },
  { name: 'secondary-first', routes: ({ secondary }) => [[secondary]], observed: ['secondary-first'] },
  { name: 'tertiary-first', routes: ({ tertiary }) => [[tertiary]], observed: ['tertiary'] },
  {
    name: 'tertiary, then secondary',
    routes: ({ secondary, tertiary }) => [[tertiary, secondary]],
    observed: ['trapped'],
  },
  {
    name: 'late',
    routes: ({ primary, secondary }) => [[primary, PAUSE, secondary]],
    observed: ['secondary-first'],
  },
  {
    name: 'cross-group',
    routes: ({ primary, previous }) => previous.map((address) => [primary, address]),
    observed: ['refused', 'secondary-first', 'tertiary'],
  },
  { name: 'stale-record', routes: ({ stale }) => stale.map((a) => [a]), observed: Array(3).fill('stale-mx') },
  { name: 'stale-record, falling back', routes: ({ stale }) => orderedPairs(stale) },
];
// These show that the gate is not simply shut, and that the previous group is indeed live.
const CONTROLS = [
  { name: 'conforming', routes: ({ primary, secondary }) => [[primary, secondary]] },
  { name: 'previous set', routes: ({ previous }) => orderedPairs(previous) },
];

const FAMILIES = ['ipv4', 'ipv6'];
const SETUPS = ['nftables', 'smtp'].flatMap((backend) =>
  ['default', 'thesis'].flatMap((preset) =>
    ['enforce', 'observe'].map((mode) => ({
      backend,
      preset,
      mode,
      domain: `${mode}.${preset}.${backend}.test`,
    })),
  ),
);
// Every route starts from a network of its own.
const source = (family, index) => (family === 'ipv4' ? `198.18.${index}.7` : `2001:db8:b:${index + 1}::7`);
const SOURCES = FAMILIES.flatMap((family) => Array.from({ length: 24 }, (_, index) => source(family, index)));

describeLab('simulated bots', (lab) => {
  const runs = new Map();

  async function follow(client, mta, domain, from, route) {
    const attempts = [];
    for (const to of route) {
      if (to === PAUSE) await sleep((HOLD_SECONDS + 1.5) * 1000);
      else
        attempts.push(
          await client.attempt(
            { from, to },
            { sender: `bot${from.replace(/\W/g, 'x')}@sender.test`, recipients: [`a@${domain}`] },
          ),
        );
    }
    const last = attempts.at(-1);
    const headers = last.accepted ? (await mta.mailbox.waitFor(last.id))[0].headers('X-MXFallback') : [];
    return { from, attempts, headers, header: (verdict) => `${verdict}; client=${from}; mx=${route.at(-1)}` };
  }

  // Starts every sender, and returns once the conforming ones, whose pace matters, are through.
  async function launch(client, mta, site) {
    const published = await client.mx(site.domain);
    const group = Math.floor(site.mx.findIndex(({ name }) => name === published[0].name) / 3);
    const next = { ipv4: 0, ipv6: 0 };
    const start = ({ name, routes }) => {
      const results = FAMILIES.map((family, column) => {
        const earlier = (steps) =>
          site.mx
            .filter((_, i) => Math.floor(i / 3) === (group + 3 - steps) % 3)
            .map((mx) => mx.addresses[column]);
        const [primary, secondary, tertiary] = published.map((mx) => mx[family]);
        const pool = { primary, secondary, tertiary, previous: earlier(1), stale: earlier(2) };
        return Promise.all(
          routes(pool).map((route) =>
            follow(client, mta, site.domain, source(family, next[family]++), route),
          ),
        );
      });
      const run = Promise.all(results).then((families) => ({ mta, families }));
      runs.set(`${site.domain} ${name}`, run);
      // The test that awaits this run reports its failure.
      return run.catch(() => {});
    };
    await Promise.all(CONTROLS.map(start));
    BOTS.forEach(start);
  }

  before(async () => {
    await clearOfMidnight();
    const [resolver, sender, ...sites] = await Promise.all([
      lab.host('resolver', { addresses: [RESOLVER] }),
      lab.host('bots', { addresses: SOURCES, resolver: RESOLVER }),
      ...SETUPS.map(({ domain }) => addSite(lab, { domain, size: 9 })),
    ]);
    await startUnbound(resolver, { stubs: stubsFor(sites) });
    const client = new SmtpClient(sender);
    const mtas = await Promise.all(
      SETUPS.map(async ({ backend, preset, mode, domain }, index) => {
        const { host, config } = sites[index];
        const gate = { backend, hold: `${HOLD_SECONDS}s` };
        await startSidecar(
          host,
          config({ mode, gate, rotation: ROTATION, ...(preset === 'thesis' && { preset }) }),
        );
        return startPostfix(host, { domains: [domain], policy: true, main: ['in_flow_delay = 0'] });
      }),
    );
    for (const [index, site] of sites.entries()) await launch(client, mtas[index], site);
    await Promise.allSettled(runs.values());
  });

  for (const { backend, preset, mode, domain } of SETUPS) {
    describe(`${mode}, ${preset} preset, ${backend} backend`, () => {
      for (const { name } of CONTROLS) {
        it(`passes only the right order of the ${name === 'conforming' ? 'published set' : name}`, async () => {
          for (const results of (await runs.get(`${domain} ${name}`)).families) {
            const passed = results.filter(({ headers }) => headers[0]?.startsWith('pass'));
            assert.equal(passed.length, 1, JSON.stringify(results));
            assert.deepEqual(passed[0].headers, [
              `${passed[0].header('pass; reason=fallback')}; host=mx.${domain}`,
            ]);
          }
        });
      }

      for (const { name, observed } of BOTS) {
        if (mode === 'enforce') {
          it(`turns away: ${name}`, async () => {
            const { mta, families } = await runs.get(`${domain} ${name}`);
            for (const { from, attempts } of families.flat()) {
              for (const { outcome, replies } of attempts) {
                if (backend === 'smtp') assert.match(replies.at(-1)?.text ?? outcome, /^4\d\d /, from);
                else assert.notEqual(outcome, 'connected', from);
              }
              assert.equal(mta.log.includes(`connect from unknown[${from}]`), backend === 'smtp', from);
            }
          });
        } else if (observed) {
          it(`gives the reason: ${name}`, async () => {
            for (const results of (await runs.get(`${domain} ${name}`)).families) {
              const reasons = results.map(({ attempts, headers, header }) => {
                const { outcome, accepted, replies } = attempts.at(-1);
                if (!accepted)
                  return /^4\d\d /.test(replies.at(-1)?.text) && backend === 'smtp' ? 'refused' : outcome;
                const reason = /reason=([\w-]+)/.exec(headers[0])?.[1];
                assert.deepEqual(headers, [`${header(`fail; reason=${reason}`)}; host=mx.${domain}`]);
                return reason;
              });
              assert.deepEqual(reasons.sort(), observed);
            }
          });
        }
      }
    });
  }
});
