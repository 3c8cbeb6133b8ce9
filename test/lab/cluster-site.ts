// Two DNS nodes and two MX nodes on one Redis. Each group has one host on each MX node, so every
// fallback crosses machines. The clocks of each pair are 5 s apart.
import { RESOLVER, startPostfix, startSidecar, startUnbound, waitFor } from './harness/index.js';
import { startRedis } from './harness/redis.js';

export const DOMAIN = 'example.test';
const PASSWORD = 'lab-password';
const MX = [1, 2, 3, 4].map((n) => ({ name: `mx${n}.${DOMAIN}`, addresses: [`192.0.2.2${n}`] }));
const NODES = {
  dns1: { addresses: ['192.0.2.11'], ahead: 2500 },
  dns2: { addresses: ['192.0.2.12'], ahead: -2500 },
  mail1: { addresses: ['192.0.2.21', '192.0.2.23'], ahead: -2500 },
  mail2: { addresses: ['192.0.2.22', '192.0.2.24'], ahead: 2500 },
};
export const NAMESERVERS = [NODES.dns1.addresses[0], NODES.dns2.addresses[0]];

/** Whether the last word of the node's log on the matter is that it hears of every address. */
export const seesAll = ({ log }) => log.lastIndexOf('every MX address') >= log.lastIndexOf('no node reports');

export async function startCluster(lab, { gate = {}, records = [], ...changes }) {
  const [resolver, storeHost] = await Promise.all([
    lab.host('resolver', { addresses: [RESOLVER] }),
    lab.host('store', { addresses: ['192.0.2.5'] }),
  ]);
  await startUnbound(resolver, { stubs: { [DOMAIN]: NAMESERVERS }, records });
  const site = {
    redis: await startRedis(storeHost, PASSWORD),
    restartRedis: async () => (site.redis = await startRedis(storeHost, PASSWORD)),
    /** Its output is what the nodes tell each other. */
    async listen() {
      const channel = storeHost.spawn(['redis-cli', '-a', PASSWORD, 'subscribe', 'mxfallback:1:0']);
      await channel.waitForLog(/"kind":"beat"/);
      return channel;
    },
    nodes: {},
    mtas: {},
    messages: (id) => Object.values(site.mtas).flatMap(({ mailbox }) => mailbox.messages(id)),
    settled: () =>
      waitFor('the nodes to hear each other', () => [site.nodes.mail1, site.nodes.mail2].every(seesAll)),
  };
  await Promise.all(
    Object.entries(NODES).map(async ([name, { addresses, ahead }]) => {
      const host = await lab.host(name, { addresses, resolver: RESOLVER });
      const job = name.startsWith('dns')
        ? { gate: { backend: 'none' }, dns: { listen: addresses, nameservers: [{ name: 'ns.other.test' }] } }
        : { gate, policy: { listen: '127.0.0.1:10031' } };
      const store = `redis://:${PASSWORD}@192.0.2.5`;
      const config = { domains: [DOMAIN], mode: 'enforce', mx: MX, store, ...job, ...changes };
      host.writeFile('/etc/clock.cjs', `const { now } = Date; Date.now = () => now() + ${ahead};`);
      site.nodes[name] = await startSidecar(host, config, {
        env: { NODE_OPTIONS: '--require /etc/clock.cjs' },
      });
      if (job.policy) site.mtas[name] = await startPostfix(host, { domains: [DOMAIN], policy: true });
    }),
  );
  await site.settled();
  return site;
}
