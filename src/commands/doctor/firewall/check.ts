/** Whether another firewall on this host shuts port 25, or spoils the connection tracking that the gate needs. */
import { existsSync, readFileSync } from 'node:fs';
import type { Config } from '../../../config/schema.js';
import { codeOf, messageOf } from '../../../base/errors.js';
import { MARK } from '../../../gate/nftables/labels.js';
import { GATE_PRIORITY } from '../../../gate/nftables/ruleset.js';
import { FAMILIES, type Family } from '../../../base/net/address.js';
import { checkContainers } from './containers.js';
import { finding, type Note, skip } from '../finding.js';
import { checkKernel } from '../kernel.js';
import { NO_ADDRESS } from '../pool.js';
import type { OwnAddress, Site } from '../site.js';
import { findTool, outputOf } from '../tool.js';
import { parseIptables } from './iptables.js';
import { NFT_FAMILIES, parseNftTable, parseTableNames } from './nftables.js';
import { type Route, routeOf } from './route.js';
import { type Effect, type Packet, type Table, walk } from './walk.js';

const iptables = (family: Family): string => (family === 4 ? 'iptables' : 'ip6tables');

async function nftTables({ config: { gate }, signal }: Site): Promise<Table[]> {
  const nft = (...args: string[]): Promise<string> => outputOf(gate.nft, ['-j', 'list', ...args], signal);
  const tables: Table[] = [];
  // One by one, because our own table may hold millions of senders.
  for (const { family, name } of parseTableNames(await nft('tables'))) {
    if (!NFT_FAMILIES[family] || (family === 'inet' && name === gate.table)) continue;
    if (!/^[\w./-]+$/.test(name)) throw new Error(`nft cannot list the table ${JSON.stringify(name)}`);
    const output = await nft('table', family, name);
    const version = family === 'ip' ? 4 : 6;
    const tool = `${iptables(version)}-nft`;
    // nft names the extensions that iptables-nft used, but does not show their arguments.
    const saved =
      family !== 'inet' && output.includes('"xt"') && findTool(`${tool}-save`)
        ? parseIptables(await outputOf(`${tool}-save`, ['-t', name], signal).catch(() => ''), tool, version)
        : [];
    tables.push(...(saved.length > 0 ? saved : [parseNftTable(output)]));
  }
  return tables;
}

async function legacyTables(family: Family, signal: AbortSignal): Promise<Table[]> {
  const names = `/proc/net/${family === 4 ? 'ip' : 'ip6'}_tables_names`;
  if (!existsSync(names) || readFileSync(names, 'utf8') === '') return [];
  const tool = `${iptables(family)}-legacy`;
  const save = findTool(`${tool}-save`) ? `${tool}-save` : `${iptables(family)}-save`;
  return parseIptables(await outputOf(save, [], signal), tool, family);
}

function* judgeReach(effects: readonly Effect[], port: number, address: string): Generator<Note> {
  const first = (kind: string): Effect | undefined => effects.find(({ step }) => step.kind === kind);
  const perhapsTranslated = effects.find(({ step, certain }) => step.kind === 'dnat' && !certain);
  const [drop, unknown] = [first('drop'), first('unknown') ?? perhapsTranslated];
  if (drop && !unknown && !first('accept')) {
    yield finding(
      'firewall-blocks',
      'error',
      `Port ${port} of ${address} is shut by ${(effects.findLast(({ step }) => step.kind === 'drop') ?? drop).where}.`,
      `Accept TCP port ${port} there for every address in mx. The gate does the rest.`,
    );
  } else if (drop ?? unknown) {
    yield skip(`cannot tell whether mail gets past ${(unknown ?? drop)?.where}`);
  }
}

function* judgeTracking({ gate }: Config, effects: readonly Effect[], beforeGate: boolean): Generator<Note> {
  const ours = gate.mark_shift === undefined ? 0 : MARK.all << gate.mark_shift;
  for (const { step, where, certain } of effects) {
    // Before the gate has seen the SYN, there is nothing to clear.
    const overwrites = step.kind === 'mark' && ((step.sets | (beforeGate ? 0 : step.clears)) & ours) !== 0;
    if (!overwrites && step.kind !== 'notrack') continue;
    if (!certain) {
      yield skip(`cannot tell whether ${where} applies to mail; it would spoil connection tracking`);
    } else if (overwrites) {
      const message = `The conntrack mark bits that gate.mark_shift sets aside are also written by ${where}.`;
      const mend = `Make that rule keep the bits 0x${(ours >>> 0).toString(16)}, or move ours with gate.mark_shift, or remove that key.`;
      yield finding('firewall-mark', 'error', message, mend);
    } else {
      const message = `Port ${gate.port} is kept from connection tracking by ${where}, so verdicts are lost and no sender becomes known.`;
      yield finding('firewall-notrack', 'error', message, `Leave port ${gate.port} out of that rule.`);
    }
  }
}

export function* judgeTable(
  config: Config,
  table: Table,
  address: OwnAddress,
  { arriving, routed, hook }: Route = routeOf([table], address, config.gate.port),
): Generator<Note> {
  if (!table.families.includes(address.family)) return;
  const { port, backend } = config.gate;
  const { family, device, daddr: saddr, dport: sport } = routed;
  const reply: Packet = { family, device, state: 'established', saddr, sport };
  const syns: Record<string, Packet> = { prerouting: arriving, [hook]: routed };
  const replyHooks = hook === 'input' ? ['output', 'postrouting'] : ['postrouting'];
  for (const [name, { base }] of table.chains) {
    const syn = base && syns[base.hook];
    if (!base || (!syn && !replyHooks.includes(base.hook))) continue;
    const first = syn ? walk(table, name, syn) : [];
    yield* judgeReach(first, port, address.text);
    if (backend !== 'nftables') continue;
    yield* judgeTracking(config, first, base.hook === 'prerouting' && base.priority < GATE_PRIORITY);
    yield* judgeTracking(config, walk(table, name, syn ? { ...syn, state: 'established' } : reply), false);
  }
}

export async function* checkFirewall(site: Site): AsyncGenerator<Note> {
  if (site.own.length === 0) throw new Error(NO_ADDRESS);
  const sources = [nftTables(site), ...FAMILIES.map((family) => legacyTables(family, site.signal))];
  const tables: Table[] = [];
  for (const source of await Promise.allSettled(sources)) {
    if (source.status === 'fulfilled') tables.push(...source.value);
    else
      yield skip(
        codeOf(source.reason) === 'EACCES' ? 'iptables-legacy needs root' : messageOf(source.reason),
      );
  }
  for (const address of site.own) {
    const route = routeOf(tables, address, site.config.gate.port);
    for (const table of tables) yield* judgeTable(site.config, table, address, route);
  }
  yield* checkContainers(site, sources);
  yield* checkKernel(site);
}
