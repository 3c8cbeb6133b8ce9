/** Rules that span several keys. Each problem names the keys and the mend. */
import type { MxHost } from '../base/net/mx.js';
import { formatHostPort } from '../base/net/host-port.js';
import { publishProblems } from './publishing.js';
import { formatDuration as show } from '../base/duration.js';
import type { Config } from './schema.js';

function repeated(values: readonly string[]): Set<string> {
  return new Set(values.filter((value, index) => values.indexOf(value) !== index));
}

function families({ addresses }: MxHost): string {
  return [...new Set(addresses.map(({ family }) => `IPv${family}`))].sort().join(' and ');
}

/** A host that has other address families than the first. */
export function unevenHost(mx: readonly MxHost[]): MxHost | undefined {
  const [first] = mx;
  return first && mx.find((host) => families(host) !== families(first));
}

function* poolProblems({ mx, domains, gate, dns, publish }: Config): Generator<string> {
  const stagesOnly = gate.backend === 'none' && !dns && !publish;
  if (mx.length < (stagesOnly ? 1 : 2) || mx.length > 24) {
    yield (
      `mx lists ${mx.length} host(s), but the gate needs 2 to 24, each with its own address. ` +
      'One is enough with gate.backend = "none", and no [dns] or [publish].'
    );
  }
  for (const domain of repeated(domains)) yield `domains lists ${domain} twice. Remove one.`;
  for (const name of repeated(mx.map((host) => host.name))) {
    yield `mx lists ${name} twice. Give each host its own name.`;
  }
  for (const address of repeated(mx.flatMap((host) => host.addresses.map(({ text }) => text)))) {
    yield `mx uses ${address} twice, but the gate tells roles apart by address. Give each host its own.`;
  }
  for (const { name, addresses } of mx) {
    if (addresses.length <= 4) continue;
    yield `mx: ${name} has ${addresses.length} addresses. Postfix tries five in all, so it would never get past this host. Give it at most four.`;
  }
  const [first] = mx;
  const uneven = unevenHost(mx);
  if (first && uneven) {
    yield (
      `mx: ${first.name} has ${families(first)} but ${uneven.name} has ${families(uneven)}, so some ` +
      'senders could not fall back. Give every host the same address families.'
    );
  }
}

function* scheduleProblems({ rotation, mx, dns, store }: Config): Generator<string> {
  if (!rotation) return;
  const { groups, interval, ttl, grace } = rotation;
  if (mx.length < groups * 2) {
    yield (
      `rotation.groups (${groups}) needs at least ${groups * 2} mx hosts, two for each group, but ` +
      `there are ${mx.length}. Add hosts, use fewer groups, or remove [rotation].`
    );
  }
  if (ttl + grace > (groups - 1) * interval) {
    yield (
      `rotation.ttl (${show(ttl)}) plus grace (${show(grace)}) exceeds ${show((groups - 1) * interval)}, ` +
      'so two orders of one group would be live together. Lower the TTL, raise rotation.interval, or add ' +
      (groups === 2 ? 'a third group.' : 'another group.')
    );
  }
  for (const key of ['interval', 'ttl'] as const) {
    if (rotation[key] % 1000 !== 0) yield `rotation.${key} (${show(rotation[key])}) must be whole seconds.`;
  }
  if (rotation.activation === 'query' && !dns && !store) {
    yield 'rotation.activation = "query" needs to see the queries. Add [dns], share a store with the DNS nodes, or use "clock".';
  }
}

function* gateProblems({ gate, store }: Config): Generator<string> {
  if (store && gate.backend === 'nftables' && gate.first_syn === 'reset') {
    yield 'gate.first_syn = "reset" leaves a note no time to reach the other machines. Use "drop", or remove store.';
  }
  if (gate.rescue_until <= gate.rescue_after) {
    yield (
      `gate.rescue_until (${show(gate.rescue_until)}) must be later than gate.rescue_after ` +
      `(${show(gate.rescue_after)}), or nobody is ever rescued. Raise it.`
    );
  }
}

function* storeProblems({ store, store_tls }: Config): Generator<string> {
  if (store_tls && !store?.url.startsWith('rediss:')) {
    yield 'store_tls is set, but store is not a rediss:// URL, so no TLS would be used. Change store, or remove [store_tls].';
  }
  if (store_tls?.key && !store_tls.certificate) yield 'store_tls.key needs store_tls.certificate. Add it.';
}

function* listenerProblems({ dns, domains, mx, policy, milter }: Config): Generator<string> {
  if (policy && JSON.stringify(policy.listen) === JSON.stringify(milter?.listen)) {
    yield 'policy.listen and milter.listen are the same. Give each its own port or path.';
  }
  for (const { host } of dns?.listen ?? []) {
    if (host !== '0.0.0.0' && host !== '::') continue;
    yield `dns.listen: on ${host}, a host with several addresses answers from the wrong one. Name each address.`;
  }
  for (const { name, addresses } of dns?.nameservers ?? []) {
    const inside = domains.some((domain) => `.${name}`.endsWith(`.${domain}`));
    if (inside && addresses.length === 0 && !mx.some((host) => host.name === name)) {
      yield `dns.nameservers: ${name} lies inside one of the domains, so it needs addresses. Add them.`;
    }
  }
}

function* zoneProblems({ dns, domains, rotation, tls_srv }: Config): Generator<string> {
  for (const domain of tls_srv ? domains : []) {
    if (`_smtp-tls._tcp.${domain}`.length > 253)
      yield `tls_srv: ${domain} is too long for its SRV name. Switch it off.`;
  }
  if (!dns) return;
  const filed = dns.zones.map(({ domain }) => domain);
  for (const domain of repeated(filed)) yield `dns.zones lists ${domain} twice. Remove one.`;
  for (const domain of filed) {
    if (!domains.includes(domain))
      yield `dns.zones: ${domain} is not in domains. Add it there, or remove its zone.`;
  }
  const bare = domains.find((domain) => !filed.includes(domain));
  if (bare && dns.nameservers.length === 0) {
    yield `dns.nameservers is missing, so ${bare} has no NS records. Add it, or a zone file in dns.zones.`;
  }
  for (const address of repeated(dns.secondaries.map(({ address }) => formatHostPort(address)))) {
    yield `dns.secondaries lists ${address} twice. Remove one.`;
  }
  for (const [index, { key }] of dns.secondaries.entries()) {
    const first = dns.secondaries.find((other) => other.key.name === key.name)!.key;
    if (first.secret.equals(key.secret)) continue;
    yield `dns.secondaries[${index}].key has the name of an earlier key, but another secret. Rename one.`;
  }
  if (rotation?.activation === 'query' && dns.secondaries.length > 0) {
    yield 'rotation.activation = "query" needs to see every query, but dns.secondaries answer some. Use "clock".';
  }
}

/** Settings that are right for some nodes of a larger site, and a mistake on a single host. */
export function* cautions(config: Config): Generator<string> {
  const { rotation, dns, publish, store, gate, policy, milter } = config;
  if (rotation && !dns && !publish && !store && !rotation.hook) {
    yield 'the MX set rotates, but nothing here publishes it. Unless a node with the same secret does, senders will be turned away: add [dns] or [publish], or remove [rotation].';
  }
  if (gate.backend === 'smtp' && !policy && !milter) {
    yield 'the smtp backend gates nothing until the MTA can ask it. Add [policy] or [milter].';
  }
  for (const [name, section] of config.greylist.enabled ? [] : Object.entries(config)) {
    if (section && (name === 'evidence' || Object.values(section).includes('greylist')))
      yield `[${name}] greylists nobody, because greylist.enabled is false. Remove that key if it should.`;
  }
}

export function inconsistencies(config: Config): string[] {
  return [
    poolProblems,
    scheduleProblems,
    gateProblems,
    storeProblems,
    listenerProblems,
    zoneProblems,
    publishProblems,
  ].flatMap((check) => [...check(config)]);
}
