/** Reads one table from the output of `nft -j` (libnftables-json(5)). */
import type { Family } from '../../../base/net/address.js';
import {
  anyOf,
  type Chain,
  inNetwork,
  match,
  onDevice,
  type Packet,
  type Step,
  type Table,
  type Truth,
} from './walk.js';

type Json = string | number | boolean | null | undefined | Json[] | { [key: string]: Json };
type Sets = ReadonlyMap<string, Json>;

export const NFT_FAMILIES: Readonly<Record<string, Family[]>> = { ip: [4], ip6: [6], inet: [4, 6] };
const TCP_FLAGS = ['fin', 'syn', 'rst', 'psh', 'ack', 'urg', 'ecn', 'cwr'];

function at(value: Json, ...path: string[]): Json {
  return path.reduce(
    (node, key) => (node && typeof node === 'object' && !Array.isArray(node) ? node[key] : undefined),
    value,
  );
}
const listOf = (value: Json): Json[] => (Array.isArray(value) ? value : value === undefined ? [] : [value]);
const textOf = (value: Json): string =>
  typeof value === 'string' || typeof value === 'number' ? String(value) : '';
const numberOf = (value: Json): number => (typeof value === 'object' ? NaN : Number(value));

function membersOf(value: Json, sets: Sets): Json[] {
  const members = textOf(value).startsWith('@')
    ? sets.get(textOf(value).slice(1))
    : (at(value, 'set') ?? value);
  return listOf(members).map((member) => at(member, 'elem', 'val') ?? member);
}

function flagBits(value: Json): number {
  if (typeof value === 'string') return 1 << TCP_FLAGS.indexOf(value);
  if (typeof value === 'number') return value;
  return listOf(Array.isArray(value) ? value : at(value, '|')).reduce<number>(
    (bits, each) => bits | flagBits(each),
    0,
  );
}
const flagsOf = ({ state }: Packet): number => flagBits(state === 'new' ? 'syn' : 'ack');

function isPort(port: number | undefined, value: Json): Truth {
  const [low, high = low] = listOf(at(value, 'range') ?? value);
  if (typeof low !== 'number' || typeof high !== 'number') return undefined;
  return port === undefined ? low <= 1024 && high === 65_535 : low <= port && port <= high;
}

function isAddress(address: string | undefined, value: Json): Truth {
  const prefix = at(value, 'prefix');
  return prefix
    ? inNetwork(address, textOf(at(prefix, 'addr')), numberOf(at(prefix, 'len')))
    : inNetwork(address, textOf(value));
}

/** Whether the packet has the header that an expression reads. If not, even `!=` fails. */
function hasHeader(left: Json, packet: Packet): boolean {
  if (at(left, 'exthdr')) return false;
  const protocol = at(left, 'payload', 'protocol');
  const parts = listOf(at(left, 'concat') ?? at(left, '&'));
  const ours = [undefined, 'tcp', 'th', 'ether', packet.family === 4 ? 'ip' : 'ip6'];
  return ours.includes(protocol as string | undefined) && parts.every((part) => hasHeader(part, packet));
}

function equals(left: Json, value: Json, packet: Packet): Truth {
  const parts = listOf(at(left, 'concat'));
  if (parts.length > 0) {
    const truths = parts.map((part, index) => equals(part, listOf(at(value, 'concat'))[index], packet));
    return truths.includes(false) ? false : truths.includes(undefined) ? undefined : true;
  }
  const [masked, mask] = listOf(at(left, '&'));
  if (at(masked, 'payload', 'field') === 'flags')
    return (flagsOf(packet) & flagBits(mask)) === flagBits(value);
  const key = textOf(at(left, 'payload', 'field') ?? at(left, 'meta', 'key') ?? at(left, 'ct', 'key'));
  if (key === 'saddr' || key === 'daddr') return isAddress(packet[key], value);
  if (key === 'sport' || key === 'dport') return isPort(packet[key], value);
  if (/^[io]if(name)?$/.test(key)) return onDevice(packet, textOf(value), key.startsWith('o'));
  if (['l4proto', 'nexthdr', 'protocol', 'nfproto'].includes(key)) {
    return ['tcp', '6', `ipv${packet.family}`, packet.family === 4 ? 'ip' : 'ip6'].includes(textOf(value));
  }
  if (key === 'flags') return (flagsOf(packet) & flagBits(value)) !== 0;
  if (key === 'state') return value === packet.state;
  if (key === 'pkttype') return value === 'host' || value === 'unicast';
  if (key === 'status' && /nat$/.test(textOf(value))) return value === 'dnat' && !!packet.translated;
  // A stranger's packet has a route back, and is for an address of this host.
  if (at(left, 'fib', 'result') === 'oif' && typeof value === 'boolean') return value;
  if (at(left, 'fib', 'result') === 'type' && listOf(at(left, 'fib', 'flags')).includes('daddr'))
    return value === 'local';
  return undefined;
}

/** The value of a mark expression, given the conntrack mark and a stand-in for anything else. */
function markValue(value: Json, mark: number, other: number): number {
  if (typeof value === 'number') return value | 0;
  if (at(value, 'ct', 'key') === 'mark') return mark;
  const operands = (op: string): number[] =>
    listOf(at(value, op)).map((each) => markValue(each, mark, other));
  if (at(value, '&')) return operands('&').reduce((a, b) => a & b, -1);
  if (at(value, '|')) return operands('|').reduce((a, b) => a | b, 0);
  return at(value, '^') ? operands('^').reduce((a, b) => a ^ b, 0) : other;
}

function stepsOf(statement: Json, packet: Packet, sets: Sets): Step[] {
  const [kind = ''] = Object.keys(statement ?? {});
  const body = at(statement, kind);
  switch (kind) {
    case 'match': {
      const [left, op] = [at(body, 'left'), textOf(at(body, 'op'))];
      if (!hasHeader(left, packet)) return [match(false)];
      if (!['==', '!=', 'in'].includes(op)) return [match(undefined)];
      const members = membersOf(at(body, 'right'), sets);
      const whole = at(left, '&') && Array.isArray(at(body, 'right')) ? [members] : members;
      return [match(anyOf(whole.map((member) => equals(left, member, packet))), op === '!=')];
    }
    case 'vmap': {
      const key = at(body, 'key');
      const entries = (hasHeader(key, packet) ? membersOf(at(body, 'data'), sets) : []).map(listOf);
      const truths = entries.map(([value]) =>
        value === '*' ? false : equals(key, at(value, 'elem', 'val') ?? value, packet),
      );
      if (anyOf(truths) === undefined) return [match(undefined), { kind: 'unknown' }];
      const entry = entries[truths.indexOf(true)] ?? entries.find(([value]) => value === '*');
      return entry ? stepsOf(entry[1], packet, sets) : [match(false)];
    }
    case 'mangle': {
      if (at(body, 'key', 'ct', 'key') !== 'mark') return [];
      const result = (mark: number, other: number): number => markValue(at(body, 'value'), mark, other);
      return [
        { kind: 'mark', sets: result(0, 0) | result(0, -1), clears: ~(result(-1, 0) & result(-1, -1)) },
      ];
    }
    // One stranger is under every limit.
    case 'limit':
    case 'quota':
    case 'ct count':
      return [match(!at(body, 'inv'))];
    case 'set':
    case 'meter':
      return listOf(at(body, 'stmt')).flatMap((inner) => stepsOf(inner, packet, sets));
    case 'accept':
    case 'drop':
    case 'return':
    case 'notrack':
      return [{ kind }];
    case 'reject':
      return [{ kind: 'drop' }];
    case 'jump':
    case 'goto':
      return [{ kind, chain: textOf(at(body, 'target')) }];
    case 'xt':
      return [at(body, 'type') === 'match' ? match(undefined) : { kind: 'unknown' }];
    case 'snat':
    case 'masquerade':
      return [{ kind: 'accept' }];
    case 'dnat': {
      const [address, port] = [at(body, 'addr'), at(body, 'port')];
      // A map or a range is not followed.
      if (typeof address === 'object' || typeof port === 'object') return [{ kind: 'unknown' }];
      return [{ kind, address: textOf(address) || undefined, port: Number(port) || undefined }];
    }
    default:
      return ['redirect', 'tproxy', 'queue', 'synproxy'].includes(kind) ? [{ kind: 'unknown' }] : [];
  }
}

function objectsIn(output: string): (kind: string) => Json[] {
  const objects = listOf(at(JSON.parse(output) as Json, 'nftables'));
  return (kind) => objects.flatMap((object) => at(object, kind) ?? []);
}

export function parseTableNames(output: string): { family: string; name: string }[] {
  return objectsIn(output)('table').map((table) => ({
    family: textOf(at(table, 'family')),
    name: textOf(at(table, 'name')),
  }));
}

export function parseNftTable(output: string): Table {
  const all = objectsIn(output);
  const sets = new Map(
    [...all('set'), ...all('map')].map((set) => [textOf(at(set, 'name')), at(set, 'elem')]),
  );
  const chains = new Map<string, Chain>();
  for (const chain of all('chain')) {
    const hook = textOf(at(chain, 'hook'));
    const base = { hook, priority: numberOf(at(chain, 'prio')), drops: at(chain, 'policy') === 'drop' };
    chains.set(textOf(at(chain, 'name')), { rules: [], ...(hook ? { base } : {}) });
  }
  for (const rule of all('rule')) {
    chains.get(textOf(at(rule, 'chain')))?.rules.push({
      label: `handle ${textOf(at(rule, 'handle'))}`,
      steps: (packet) => listOf(at(rule, 'expr')).flatMap((statement) => stepsOf(statement, packet, sets)),
    });
  }
  const [table] = all('table');
  const family = textOf(at(table, 'family'));
  const dormant = listOf(at(table, 'flags')).includes('dormant');
  return {
    name: `table ${family} ${textOf(at(table, 'name'))}`,
    families: dormant || !Object.hasOwn(NFT_FAMILIES, family) ? [] : NFT_FAMILIES[family]!,
    chains,
  };
}
