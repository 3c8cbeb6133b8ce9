// Builds the lab for a plan: the sites, the resolver, and every sender with its records.
import {
  addSite,
  ALL_MTAS,
  type Behaviour,
  type Host,
  type Lab,
  type Mail,
  MAILERS,
  type Postfix,
  QUEUEING_SENDERS,
  RESOLVER,
  type Site,
  SmtpClient,
  type Sources,
  startUnbound,
  stubsFor,
} from '../../test/lab/harness/index.js';
import type { Filter } from './filters.js';
import { type Identity, Registry } from './identities.js';
import type { BotRow, Plan, SenderRow } from './plan.js';
import { SYN_RETRIES } from './timers.js';

export interface Guarded {
  filter: Filter;
  postfix: Postfix;
}

export interface Program {
  /** Returns the message's id, unless it is already lost. */
  send(mail: Mail): Promise<string | undefined>;
  flush?(): Promise<void>;
}

export interface Scene {
  sites: Guarded[];
  /** Makes the connections of all that is simulated. */
  client: SmtpClient;
  /** A simulated sender has no program. */
  senders: { row: SenderRow; identity: Identity; program?: Program }[];
  bots: { row: BotRow; identity: Identity }[];
}

/** More at once would run into the harness's time limits on a small machine. */
const STARTING_AT_ONCE = 8;

async function inBatches<T, R>(items: T[], job: (item: T) => Promise<R>): Promise<R[]> {
  const results: R[] = [];
  for (let at = 0; at < items.length; at += STARTING_AT_ONCE) {
    results.push(...(await Promise.all(items.slice(at, at + STARTING_AT_ONCE).map(job))));
  }
  return results;
}

function staticRecords({ domain, mx }: Site): string[] {
  return mx.flatMap(({ name, addresses: [ipv4, ipv6] }, rank) => [
    `${domain}. MX ${10 * (rank + 1)} ${name}.`,
    `${name}. A ${ipv4}`,
    `${name}. AAAA ${ipv6}`,
  ]);
}

function sourcesUsed(behaviour: Behaviour): (keyof Sources)[] {
  const mx = [0, 1, 2].map((preference) => ({ name: '', preference }));
  const hops = [0, 1].flatMap((attempt) => behaviour.route({ mx, expired: mx, attempt }));
  return [...new Set(hops.map(({ source = 'main' }) => source))];
}

/** Linux learns at most 1,024 neighbours for all namespaces together. Permanent ones do not count. */
async function introduce(servers: Host[], clients: Host[]): Promise<void> {
  const entries = async (host: Host): Promise<string[]> => {
    const [{ address: mac }] = JSON.parse((await host.run(['ip', '-json', 'link', 'show', 'eth0'])).stdout);
    return host.addresses.map((address) => `neigh replace ${address} lladdr ${mac} dev eth0 nud permanent`);
  };
  for (const [hosts, others] of [
    [servers, clients],
    [clients, servers],
  ] as const) {
    const input = (await inBatches(others, entries)).flat().join('\n');
    await inBatches(hosts, (host) => host.run(['ip', '-batch', '-'], { input }));
  }
}

async function startProgram({ name, kind }: SenderRow, host: Host): Promise<Program> {
  await host.sh(`echo ${SYN_RETRIES} >/proc/sys/net/ipv4/tcp_syn_retries`);
  if (kind === 'mailer') return MAILERS[name]!(host);
  const mta = await ALL_MTAS[name]!(host);
  return { send: (mail) => mta.submit(mail), flush: () => mta.flush() };
}

export async function buildScene(lab: Lab, plan: Plan): Promise<Scene> {
  const { filters } = plan;
  const registry = new Registry();
  const bots = plan.bots.map((row) => ({ row, identity: registry.add(row.standing) }));
  const senders: Scene['senders'] = plan.senders.map((row) => {
    const uses = row.kind === 'simulated' ? sourcesUsed(QUEUEING_SENDERS[row.name]!) : undefined;
    return { row, identity: registry.add(row.standing, uses) };
  });
  const real = senders.filter(({ row }) => row.kind !== 'simulated');
  const simulated = [...bots, ...senders.filter(({ row }) => row.kind === 'simulated')];
  const addresses = simulated.flatMap(({ identity }) => identity.addresses);
  const [resolver, crowd, sites] = await Promise.all([
    lab.host('resolver', { addresses: [RESOLVER] }),
    lab.host('simulated', { addresses, resolver: RESOLVER }),
    Promise.all(filters.map(({ domain, size }) => addSite(lab, { domain, size }))),
  ]);
  await startUnbound(resolver, {
    stubs: stubsFor(sites.filter((_, index) => filters[index]!.rotates)),
    records: [
      ...registry.records,
      ...sites.filter((_, index) => !filters[index]!.rotates).flatMap(staticRecords),
    ],
    server: registry.reverse,
  });
  const hosts = await inBatches(real, async (sender) => {
    const { hostName, addresses } = sender.identity;
    const host = await lab.host(hostName, { addresses, resolver: RESOLVER });
    sender.program = await startProgram(sender.row, host);
    return host;
  });
  await introduce([resolver, ...sites.map(({ host }) => host)], [crowd, ...hosts]);
  const guarded = await Promise.all(
    filters.map(async (filter, index) => ({ filter, postfix: await filter.start(sites[index]!) })),
  );
  return { sites: guarded, client: new SmtpClient(crowd), senders, bots };
}
