/**
 * Renders the gate's program as input for `nft -f`. After a `flush table` in the same transaction, it replaces
 * our rules and keeps what our sets hold. Only checked addresses, numbers and our own names go into it.
 *
 * A SYN is judged in prerouting, just before DNAT, so by the address and port that the sender chose. A
 * reset is sent later, from input or forward, when the host's own rules have marked the connection for
 * the uplink that its replies must take.
 */
import type { GateSettings } from '../settings.js';
import { formatDuration } from '../../base/duration.js';
import { FAMILIES, type Family } from '../../base/net/address.js';
import {
  type Admission,
  ENTRY_CHAIN,
  handshakeChain,
  hasKey,
  type Listing,
  listingChain,
  type Program,
  roleChain,
  type Rule,
  type SetSpec,
  type Step,
  type Target,
} from '../program.js';
import { ADMISSIONS, CODES, LABEL, labelOf, MARK } from './labels.js';

export const BASE_CHAIN = 'prerouting';
/** After connection tracking (-200) and the mangle table (-150), and before DNAT (-100). */
export const GATE_PRIORITY = -101;
/** Just before the host's own filter. */
const RESET_PRIORITY = -10;
/** Well within the 208 KiB that a socket may send without root. */
const RULES_PER_PIECE = 120;
export const LEASE_SET = 'lease';
export const ROLE_MAP = 'roles';
/** Refused SYNs of each kind that the kernel reports each second. Past it they are only refused. */
export const REPORTS_PER_SECOND = 200;

export const LISTINGS: readonly Listing[] = ['local', 'allow', 'deny'];
const SYNTAX = {
  4: { ip: 'ip', type: 'ipv4_addr', network: '255.255.255.0', whole: '0.0.0.0' },
  6: { ip: 'ip6', type: 'ipv6_addr', network: 'ffff:ffff:ffff:ffff::', whole: '::' },
} as const;

/** Every set and chain exists once for each family. */
export function kernelName(name: string, family: Family): string {
  return `${name.replaceAll('-', '_')}_v${family}`;
}

/** The lists exist twice, so that new ones can be filled in many steps and put in force in one. */
export type ListCopy = 0 | 1;

export function listSet(listing: Listing, copy: ListCopy, family: Family): string {
  return kernelName(copy === 0 ? listing : `${listing}_other`, family);
}

export const COUNTER_PREFIX = 'refused_';
const counterName = (reason: string): string => COUNTER_PREFIX + reason.replaceAll('-', '_');

/** A set, a counter or a chain. */
interface Block {
  readonly head: string;
  readonly lines: readonly string[];
  /** Of a base chain. */
  readonly hook?: string;
}

const block = (head: string, lines: readonly string[]): Block => ({ head, lines });

function declareSet({ name, key, lifetime, capacity }: SetSpec, family: Family): Block {
  const { type } = SYNTAX[family];
  return block(`set ${kernelName(name, family)}`, [
    `type ${key === 'attempt' ? `${type} . inet_service . ${type}` : type}`,
    `size ${capacity}`,
    'flags dynamic,timeout',
    // Each collection walks the whole set, which is wasted on entries that last for hours.
    `gc-interval ${lifetime > 600_000 ? '1m' : '1s'}`,
  ]);
}

function renderStep(step: Step, family: Family): string {
  const { op, set } = step;
  const { ip, network, whole } = SYNTAX[family];
  const keys = {
    address: `${ip} saddr`,
    network: `${ip} saddr & ${network}`,
    site: `${ip} saddr & ffff:ffff:ffff::`,
    family: `${ip} saddr & ${whole}`,
    attempt: `${ip} saddr . tcp sport . ${ip} daddr`,
  };
  const [key, name] = [keys[set.key], `@${kernelName(set.name, family)}`];
  if (step.op === 'over') {
    // A bucket that all but never refills is a counter.
    const counter = `limit rate over 1/day burst ${step.set.share} packets`;
    return `add ${name} { ${key} timeout ${formatDuration(set.lifetime)} ${counter} }`;
  }
  if (op === 'put') return `update ${name} { ${key} timeout ${formatDuration(set.lifetime)} }`;
  if (op === 'remove') return `delete ${name} { ${key} }`;
  return `${key} ${op === 'in' ? '==' : '!='} ${name}`;
}

const REJECT = 'meta l4proto tcp reject with tcp reset';
/** An untracked SYN can carry no label, and one that DNAT has changed is already in input. */
const RESET = [`ct state new ct status & dnat == 0 ct label set ${LABEL.refused} accept`, REJECT];
const RESET_IF_REFUSED = `tcp flags & (syn | ack) == syn ct label ${LABEL.refused} ${REJECT}`;

const hooked = (hook: string, priority: number, rules: readonly string[]): Block => ({
  ...block(`chain ${hook}`, rules),
  hook: `type filter hook ${hook} priority ${priority}; policy accept;`,
});

class Renderer {
  /** Chains that end a SYN's way, by name. Both families share them. */
  private readonly endings = new Map<string, string[]>();
  /** Named, because those outlast a reload. */
  private readonly counters = new Set<string>();

  constructor(
    private readonly config: GateSettings,
    private readonly program: Program,
    private readonly lists: ListCopy,
  ) {}

  /** The base chains come last. */
  blocks(): Block[] {
    const { port } = this.config.gate;
    const lease = block(`set ${LEASE_SET}`, ['type inet_service', 'flags timeout']);
    const perFamily = FAMILIES.flatMap((family) => this.family(family));
    const pools = FAMILIES.flatMap((family) => {
      const pool = this.config.mx.flatMap(({ addresses }) =>
        addresses.filter((each) => each.family === family),
      );
      const toPool = `${SYNTAX[family].ip} daddr { ${pool.map(({ text }) => text).join(', ')} }`;
      return pool.length > 0 ? [{ toPool, gate: `goto ${kernelName('gate', family)}` }] : [];
    });
    const base = [
      hooked(
        BASE_CHAIN,
        GATE_PRIORITY,
        pools.map(({ toPool, gate }) => `tcp dport ${port} ${toPool} ${gate}`),
      ),
      hooked('forward', RESET_PRIORITY, [RESET_IF_REFUSED]),
      hooked('input', RESET_PRIORITY, [
        RESET_IF_REFUSED,
        // The configuration may also name the addresses or the port to which this host translates.
        ...pools.flatMap(({ toPool, gate }) => [
          `tcp dport ${port} ct status dnat ct original ${toPool} ct original proto-dst ${port} accept`,
          `tcp dport ${port} ct status dnat ${toPool} ${gate}`,
        ]),
      ]),
    ];
    const endings = [...this.endings].map(([name, lines]) => block(`chain ${name}`, lines));
    const counters = [...this.counters].map((name) => block(`counter ${name}`, []));
    return [lease, ...counters, ...perFamily, ...endings, ...base];
  }

  /** Only where the operator has set bits aside for us. */
  private marking(clear: number, set: number): string[] {
    const shift = this.config.gate.mark_shift;
    if (shift === undefined) return [];
    const hex = (value: number): string => `0x${(value >>> 0).toString(16)}`;
    return [`ct mark set ct mark & ${hex(~(clear << shift))} | ${hex(set << shift)}`];
  }

  private admit(admission: Admission): string {
    return this.ending(`admit_${admission}`, [
      `ct label set ${LABEL.admitted} ct label set ${labelOf(admission)}`,
      // An open gate changes nothing that could reach a packet.
      ...(admission === 'gate' ? [] : this.marking(MARK.all, CODES[admission])),
      'accept',
    ]);
  }

  private ending(name: string, lines: string[]): string {
    const chain = name.replaceAll('-', '_');
    this.endings.set(chain, lines);
    return `goto ${chain}`;
  }

  private target(target: Target, family: Family): string {
    switch (target.kind) {
      case 'admit':
        return this.admit(target.reason);
      case 'drop':
      case 'reset':
        this.counters.add(counterName(target.reason));
        return this.ending(`${target.kind}_${target.reason}`, [
          `limit rate ${REPORTS_PER_SECOND}/second burst ${REPORTS_PER_SECOND * 5} packets ` +
            `log prefix "${target.kind} ${target.reason}" group ${this.config.gate.log_group + 1}`,
          `counter name ${counterName(target.reason)}`,
          ...(target.kind === 'drop' ? ['drop'] : RESET),
        ]);
      case 'ignore':
        return 'drop';
      case 'jump':
        return `jump ${kernelName(target.chain, family)}`;
      case 'return':
        return 'return';
    }
  }

  /** None, if it could never pass in this family. */
  private rule({ steps, target }: Rule, family: Family): string[] {
    if (steps.some(({ op, set }) => op !== 'notIn' && !hasKey(set, family))) return [];
    const tests = steps.filter(({ set }) => hasKey(set, family)).map((step) => renderStep(step, family));
    return [[...tests, ...(target ? [this.target(target, family)] : [])].join(' ')];
  }

  private family(family: Family): Block[] {
    const { ip, type } = SYNTAX[family];
    const named = (name: string): string => kernelName(name, family);
    const admittedAs = (admission: Admission): string => `ct label ${labelOf(admission)}`;
    const learning = ADMISSIONS.filter((admission) => this.program.chains.has(handshakeChain(admission)));
    return [
      ...this.program.sets.filter((set) => hasKey(set, family)).map((set) => declareSet(set, family)),
      ...LISTINGS.flatMap((listing) => [listSet(listing, 0, family), listSet(listing, 1, family)]).map(
        (name) => block(`set ${name}`, [`type ${type}`, 'flags interval']),
      ),
      block(`map ${named(ROLE_MAP)}`, [`type ${type} : verdict`]),
      ...[...this.program.chains].map(([name, rules]) =>
        block(
          `chain ${named(name)}`,
          rules.flatMap((rule) => this.rule(rule, family)),
        ),
      ),
      block(`chain ${named('syn')}`, [
        // The verdict is fixed: a repeated SYN of an admitted connection is not judged again.
        `ct label ${LABEL.admitted} accept`,
        `tcp dport != @${LEASE_SET} ${this.admit('gate')}`,
        ...LISTINGS.map(
          (listing) =>
            `${ip} saddr @${listSet(listing, this.lists, family)} goto ${named(listingChain(listing))}`,
        ),
        `jump ${named(ENTRY_CHAIN)}`,
        `${ip} daddr vmap @${named(ROLE_MAP)}`,
        `goto ${named(roleChain({ kind: 'stale' }))}`,
      ]),
      block(`chain ${named('handshake')}`, [
        `ct label ${LABEL.counted} accept`,
        `ct label set ${LABEL.counted}`,
        ...learning.map((each) => `${admittedAs(each)} jump ${named(handshakeChain(each))}`),
        ...ADMISSIONS.map(
          (each) => `${admittedAs(each)} log prefix "connect ${each}" group ${this.config.gate.log_group}`,
        ),
        `${admittedAs('gate')} accept`,
        ...this.marking(MARK.counted, MARK.counted),
      ]),
      block(`chain ${named('gate')}`, [
        `tcp flags & (syn | ack) == syn goto ${named('syn')}`,
        // Conntrack calls a connection assured once the sender has acknowledged our SYN.
        `ct label ${LABEL.admitted} ct status assured goto ${named('handshake')}`,
      ]),
    ];
  }
}

function renderTable({ gate }: GateSettings, blocks: readonly Block[]): string {
  const body = blocks.map(({ head, hook, lines }) => {
    const inside = [...(hook ? [hook] : []), ...lines].map((line) => `    ${line}\n`);
    return `  ${head} {\n${inside.join('')}  }\n`;
  });
  return `table inet ${gate.table} {\n${body.join('')}}\n`;
}

/** The lists' entries are not in it: without root, the kernel takes no transaction that long. */
export function renderRuleset(config: GateSettings, program: Program, lists: ListCopy): string {
  return renderTable(config, new Renderer(config, program, lists).blocks());
}

/** The same as several transactions, where even that is too long. The first declares all, and the rest add rules. */
export function renderInPieces(config: GateSettings, program: Program, lists: ListCopy): string[] {
  const blocks = new Renderer(config, program, lists).blocks();
  const isChain = ({ head }: Block): boolean => head.startsWith('chain ');
  const pieces = [blocks.map((each) => (isChain(each) ? { ...each, lines: [] } : each))];
  let room = 0;
  for (const chain of blocks.filter(isChain)) {
    if (chain.lines.length > room) {
      pieces.push([]);
      room = RULES_PER_PIECE;
    }
    room -= chain.lines.length;
    pieces.at(-1)?.push(chain);
  }
  return pieces.map((piece) => renderTable(config, piece));
}
