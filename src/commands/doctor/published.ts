/** Whether DNS sends senders where the gate expects them. */
import type { MxHost } from '../../base/net/mx.js';
import ipaddr from 'ipaddr.js';
import type { Config } from '../../config/schema.js';
import { FAMILIES, parseAddress } from '../../base/net/address.js';
import { askMx, type MxAnswer } from '../../mx/publish/ask.js';
import { preferenceAt } from '../../mx/records.js';
import { formatHostPort } from '../../base/net/host-port.js';
import { findServers, listedServers } from '../../mx/publish/name-servers.js';
import { follows, pushes } from '../../config/publishing.js';
import { setFor } from '../../mx/rotation/schedule.js';
import { finding, type Note, skip } from './finding.js';
import type { SidecarState, Site } from './site.js';

type Records = MxAnswer['records'];
type Order = readonly string[];
type View = { source: string } & ({ records: Records } | { cause: string });

const RESOLVER = 'the resolver';

/** What each name server says. If none can be asked, what the resolver has. */
async function viewsOf({ config, resolver, signal }: Site, domain: string): Promise<View[]> {
  const servers =
    listedServers(config) ?? (await findServers(config, domain, resolver, signal).catch(() => []));
  const views = await Promise.all(
    servers.map(async (server): Promise<View> => {
      const result = await askMx(server, domain, { timeout: 2000, signal });
      return { source: formatHostPort(server), ...result };
    }),
  );
  if (views.some((view) => 'records' in view)) return views;
  const lookup = await resolver.lookup(domain, 'MX');
  if (lookup.kind === 'failed') return [...views, { source: RESOLVER, cause: lookup.cause }];
  const records = (lookup.kind === 'found' ? lookup.records : [])
    .map(({ priority, exchange }) => ({ priority, exchange: exchange.toLowerCase() }))
    .sort((a, b) => a.priority - b.priority);
  // Servers that are known and silent stay in, since one of them may have other records.
  return [...views, { source: RESOLVER, records }];
}

/** Tertiaries are all alike, so only the first two places count. */
function inOrder(records: Records, order: Order): boolean {
  return [0, 1].every(
    (place) =>
      records[place]?.exchange === order[place] &&
      records[place]!.priority < (records[place + 1]?.priority ?? Infinity),
  );
}

function fits({ mx, rotation }: Config, records: Records, live: readonly Order[] | undefined): boolean {
  const names = records.map(({ exchange }) => exchange);
  const matches = (order: Order): boolean =>
    names.length === order.length && order.every((name) => names.includes(name)) && inOrder(records, order);
  if (!rotation) return matches(mx.map(({ name }) => name));
  if (live) return live.some(matches);
  // Only the running sidecar knows the order, so any will do. The secret does not affect who is in a group.
  const schedule = { ...rotation, hosts: mx, secret: Buffer.alloc(1) };
  return Array.from({ length: rotation.groups }, (_, group) => setFor(schedule, group).hosts).some((hosts) =>
    matches(hosts.map(({ name }) => name).sort((a, b) => names.indexOf(a) - names.indexOf(b))),
  );
}

/** `records` are sorted by preference. `live` has the orders that the running gate honours. */
export function* judgeMx(
  config: Config,
  domain: string,
  records: Records,
  live?: readonly Order[],
): Generator<Note> {
  const isOurs = ({ exchange }: Records[number]): boolean => config.mx.some(({ name }) => name === exchange);
  // Behind less than a primary and a secondary of ours, the whole set is wrong.
  const last = records.filter(isOurs).slice(1).at(-1)?.priority ?? Infinity;
  const backups = records.filter(({ priority }) => priority > last);
  if (backups.length > 0) {
    yield finding(
      'backup-mx',
      'error',
      `${domain} has a backup MX outside the gate: ${backups.map(({ exchange }) => exchange).join(', ')}. Bots can deliver there, and it passes their mail on.`,
      'Remove its MX record, or make it a node of the pool (docs/machines.md).',
    );
  }
  if (fits(config, records.slice(0, records.length - backups.length), live)) return;
  const shown = records.map(({ priority, exchange }) => `${priority} ${exchange || '.'}`).join(', ');
  const wanted = config.mx.map(({ name }, index) => `${preferenceAt(index)} ${name}`).join(', ');
  let mend = `Publish ${wanted}, and let the old TTL pass. Until then keep the sidecar stopped, or run "mxfallback open".`;
  if (config.rotation) mend = 'Let mxfallback publish them: see docs/dns.md.';
  if (config.dns)
    mend = `Delegate ${domain} to this sidecar or its secondaries, and start it: see docs/dns.md.`;
  if (pushes(config))
    mend = 'The sidecar replaces them. If it is running, see "mxfallback status" for the cause.';
  yield finding(
    'mx-differs',
    // A gate that follows DNS opens for records that are not its own.
    follows(config) && records.length > 0 ? 'warning' : 'error',
    `The MX records of ${domain} (${shown || 'none'}) are not what the gate expects.`,
    mend,
  );
}

function liveOrders(states: readonly SidecarState[]): Order[] | undefined {
  const sets = states.flatMap((state) =>
    state.kind === 'running' ? [state.status.published, ...state.status.live] : [],
  );
  return sets.length > 0 ? sets.map(({ hosts }) => hosts.map(({ name }) => name)) : undefined;
}

export async function* checkMxRecords(site: Site): AsyncGenerator<Note> {
  const { config } = site;
  const sidecar = (): Promise<SidecarState[]> => Promise.all(config.rotation ? [site.sidecar()] : []);
  const [before, views] = await Promise.all([
    sidecar(),
    Promise.all(config.domains.map((each) => viewsOf(site, each))),
  ]);
  // Asked before and after, since the set may rotate meanwhile.
  const live = liveOrders([...before, ...(before[0]?.kind === 'running' ? await sidecar() : [])]);
  const [state] = before;
  if (state && !live) {
    // A stopped sidecar gates nobody.
    const [why, severity] =
      state.kind === 'unknown'
        ? [state.cause, 'warning' as const]
        : ['the sidecar is stopped', 'note' as const];
    yield skip(`the order of the rotating set was not checked: ${why}`, severity);
  }
  for (const [index, domain] of config.domains.entries()) {
    if (views[index]?.some((view) => view.source === RESOLVER && 'records' in view)) {
      yield skip(`only the resolver's MX records of ${domain} were seen, not its name servers'`, 'note');
    }
    for (const view of views[index] ?? []) {
      if ('records' in view) yield* judgeMx(config, domain, view.records, live);
      else yield skip(`cannot get the MX records of ${domain} from ${view.source}: ${view.cause}`);
    }
  }
}

const behindNat = (text: string): boolean =>
  ['private', 'uniqueLocal', 'carrierGradeNat'].includes(ipaddr.parse(text).range());

async function judgeHost({ resolver, config }: Site, { name, addresses }: MxHost): Promise<Note[]> {
  const pool = config.mx.flatMap((host) => host.addresses.map(({ text }) => text));
  const notes = FAMILIES.map(async (family): Promise<Note[]> => {
    const type = family === 4 ? 'A' : 'AAAA';
    const lookup = await resolver.lookup(name, type);
    if (lookup.kind === 'failed') return [skip(`cannot look up the MX hosts' addresses: ${lookup.cause}`)];
    const found = (lookup.kind === 'found' ? lookup.records : []).map(
      (text) => parseAddress(text)?.text ?? text,
    );
    const wanted = addresses.filter((each) => each.family === family).map(({ text }) => text);
    if (found.sort().join() === wanted.sort().join()) return [];
    if (
      found.length === wanted.length &&
      wanted.every(behindNat) &&
      !found.some((text) => pool.includes(text))
    ) {
      return [
        skip(`cannot tell whether NAT leads from ${found.join(', ')} (${name}) to ${wanted.join(', ')}`),
      ];
    }
    const has = `${name} has ${found.length > 0 ? `${type} ${found.join(', ')}` : `no ${type} record`} in DNS`;
    const mend =
      wanted.length > 0 ? `Publish ${type} ${wanted.join(', ')} for it, and no other` : `Remove that record`;
    const message = `${has}, but mx gives it ${wanted.join(', ') || `no IPv${family} address`}.`;
    return [finding('mx-address-differs', 'error', message, `${mend}, or correct mx.`)];
  });
  return (await Promise.all(notes)).flat();
}

export async function* checkHostRecords(site: Site): AsyncGenerator<Note> {
  yield* (await Promise.all(site.config.mx.map((host) => judgeHost(site, host)))).flat();
}
