// Simulated name servers and nodes around real Followers, a second at a time.
import assert from 'node:assert/strict';
import { PublishedRotator } from '../../../src/mx/publish/published-rotator.js';
import { pushes } from '../../../src/config/publishing.js';
import { pool, SECOND, testClock, testConfig } from '../../fixtures.js';

export const PUSHER = { publish: { command: 'true', check_every: 2 } };
export const CLUSTERED = { ...PUSHER, store: 'redis://127.0.0.1' };
export const GATE_ONLY = { publish: { check_every: 2 } };
export const CLUSTERED_GATE = { ...GATE_ONLY, store: CLUSTERED.store };
export const ROTATION = { groups: 2, interval: 20, ttl: 10, grace: 10 };
export const OLD = { names: ['mail.example.test'], ttl: 100 };
const SECRET = Buffer.alloc(32, 7);

export function createWorld({ jobs = [PUSHER], site = { rotation: ROTATION }, leastTtl = 0 } = {}) {
  const clock = testClock();
  const grace = (site.rotation?.grace ?? 0) * SECOND;
  /** What the primary has held. A server that does not lag gives the last. */
  const versions = [OLD];
  const servers = [0, 1].map(() => ({ version: 0, lags: false }));
  /** Each order that senders may hold, and until when. */
  const cached = new Map();
  const servedBy = ({ version }) => ({
    ...versions[version],
    ttl: Math.max(versions[version].ttl, leastTtl),
  });

  const nodes = jobs.map((job, index) => {
    const node = {
      config: testConfig({ mx: pool(6), ...site, ...job }),
      /** `lost` fails; `unconfirmed` works, and is reported as failed. */
      pushing: 'works',
      pushTakes: 0,
      deafTo: new Set(),
      diskFull: false,
      stalls: [],
      pushed: [],
      sawOld: false,
      start() {
        node.flight = undefined;
        node.follower = new PublishedRotator(node.config, SECRET, {
          clock,
          memory: node.memory,
          remember: (memory) => (node.diskFull ? 'the disk is full' : void (node.memory = memory)),
          onChange: ({ live }) => (node.live = live.map(({ hosts }) => hosts.map(({ name }) => name).join())),
          onOpen: (why) => (node.open = why),
          onStall: (why) => node.stalls.push(why),
        });
      },
      run() {
        const { follower } = node;
        if ((clock.elapsed() / SECOND + index) % 2 === 0) follower.observe(servers.map(ask), clock.elapsed());
        follower.advance();
        const due = !node.flight && pushes(node.config) && follower.duePush();
        if (due) node.flight = { set: due, left: node.pushTakes };
        if (!node.flight || node.flight.left-- > 0) return;
        const { set } = node.flight;
        node.flight = undefined;
        node.pushed.push(set);
        if (node.pushing !== 'lost') versions.push(set);
        follower.pushed(set, node.pushing === 'works' ? undefined : 'timed out');
      },
    };
    function ask(server, number) {
      const { names, ttl } = servedBy(server);
      const records = names.map((exchange, place) => ({ exchange, priority: place }));
      const deaf = node.deafTo.has(number);
      node.sawOld ||= !deaf && names === OLD.names;
      const result = deaf ? { kind: 'failed', cause: 'timed out' } : { kind: 'answer', records, ttl };
      return { domain: 'example.test', server: `ns${number}`, result };
    }
    node.start();
    return node;
  });

  function serveAndCheck() {
    const now = clock.elapsed();
    for (const server of servers) {
      if (!server.lags) server.version = versions.length - 1;
      const { names, ttl } = servedBy(server);
      cached.set(names.join(), now + ttl * SECOND + grace);
    }
    for (const [order, until] of cached) {
      if (until <= now) cached.delete(order);
      for (const node of nodes) {
        // The kernel opens for a dead node. Records that a node never saw have no TTL for it to believe.
        const excused = !node.follower || node.open || (order === OLD.names.join() && !node.sawOld);
        assert.ok(until <= now || excused || node.live.includes(order), `${order} is shut out at ${now}`);
      }
    }
  }

  return {
    clock,
    versions,
    servers,
    nodes,
    /** Fails if a shut gate ever lacks an order that a sender may hold. */
    pass(seconds, each = () => {}) {
      for (let second = 0; second < seconds; second++) {
        for (const node of nodes) {
          node.follower?.advance();
          if (node.follower) node.run();
          serveAndCheck();
        }
        each();
        clock.pass(SECOND);
      }
    },
    /** The orders that the primary has had, without repeats in a row. */
    orders: () => versions.map(({ names }) => names.join()).filter((order, at, all) => order !== all[at - 1]),
  };
}
