/** Carries out the operator's commands in the running sidecar. */
import type { Store } from '../../base/store/store.js';
import { canHold, keyFor } from '../../gate/program.js';
import type { Log } from '../../base/log.js';
import type { Overrides } from '../overrides.js';
import type { Counters } from '../../base/store/counters.js';
import type { SavedSenders } from '../../gate/saved-senders.js';
import { rmSync } from 'node:fs';
import { ConfigError, messageOf } from '../../base/errors.js';
import { allSets } from '../../gate/sets.js';
import { holds } from '../../gate/lists/blocks.js';
import type { Side } from '../../gate/lists/entry.js';
import { type Address, parseAddress } from '../../base/net/address.js';
import { formatCidr, parseCidr } from '../../base/net/ranges.js';
import { countersFor } from '../../smtp/stages/throttling/index.js';
import { forecastOf } from './forecast.js';
import { keepOpen, OPENED, type Override, readBlock, readClient, switchPath } from '../overrides.js';
import type { FromPostgrey } from '../postgrey.js';
import type { Answers, Request } from './requests.js';
import { statusOf, type StatusSources } from './status.js';

const MAX_NAMED = 10;

export interface Reloads {
  /** Reads the configuration again. Rejects if it is refused. */
  run(): Promise<void>;
  /** Why the last reload was refused, until one succeeds. */
  refusal(): string | undefined;
}

export interface CommandTargets extends StatusSources {
  readonly saved: SavedSenders;
  readonly counters: Counters;
  readonly overrides: Overrides;
  readonly store: Store;
  readonly log: Log;
  readonly reloads: Reloads;
  readonly postgrey: Pick<FromPostgrey, 'reread'>;
}

type Needs<Name extends keyof CommandTargets> = Pick<CommandTargets, Name>;
type Overriding = Needs<'overrides' | 'clock' | 'node' | 'inForce'>;
type Forgetting = Needs<'gate' | 'inForce' | 'saved' | 'node'>;
type Switching = Needs<'gateSwitch' | 'inForce'>;

async function override(
  { overrides, clock, node, inForce }: Overriding,
  block: string,
  side: Override['side'],
): Promise<void> {
  // Later than the override that it replaces, even if that came from a node whose clock is ahead.
  const given = { block, side, at: Math.max(clock.now(), (overrides.get(block)?.at ?? 0) + 1) };
  overrides.merge([given], clock.now());
  node?.shareOverrides([given]);
  await inForce.apply();
}

async function list(
  parts: Overriding & Switching & Needs<'sessions'>,
  target: string,
  side: 'allow' | 'deny',
): Promise<string[]> {
  const block = readBlock(target);
  await override(parts, block, side);
  const { admissions } = parts.sessions;
  const address = parseAddress(block);
  if (address && admissions.listings.get(address) === 'local') {
    return [`${block} is listed, but it is one of your own addresses, which are always admitted.`];
  }
  const effect = side === 'allow' ? 'allowed: it is admitted at every MX' : `denied: ${denial(parts)}`;
  return [`${block} is ${effect}.`, ...exceptions(parts, block, side)];
}

function denial({ inForce, gateSwitch }: Switching): string {
  const config = inForce.config();
  if (config.gate.backend === 'none') return 'but this node has no gate to turn it away';
  if (config.mode !== 'enforce') return 'in observe mode, its mail is only marked';
  return gateSwitch.openBecause.length > 0
    ? 'it will be turned away once the gate is shut'
    : 'it is turned away at every MX';
}

/** Narrower overrides to the contrary, which still hold. */
function exceptions({ overrides }: Needs<'overrides'>, block: string, side: Side): string[] {
  const outer = parseCidr(block)!;
  const inside = overrides
    .all()
    .filter((each) => each.side !== side && each.side !== 'none' && holds(outer, parseCidr(each.block)!));
  if (inside.length === 0) return [];
  const more = inside.length > MAX_NAMED ? ` and ${inside.length - MAX_NAMED} more` : '';
  const named = inside.slice(0, MAX_NAMED).map((each) => each.block);
  const state = side === 'allow' ? 'denied' : 'allowed';
  return [`Still ${state} inside it, until you forget them: ${named.join(', ')}${more}.`];
}

function forgetSender({ gate, inForce, saved, node }: Forgetting, client: Address): string[] {
  const sets = allSets(inForce.specs()).filter((set) => canHold(set, client) && set.key !== 'family');
  const held = sets.filter((set) => gate.sets.remaining(set, keyFor(set, client)) > 0);
  for (const set of sets) {
    gate.sets.remove(set, keyFor(set, client));
    node?.senders.retract(set, keyFor(set, client));
  }
  saved.save(sets, client);
  return held.length > 0
    ? [`Removed ${client.text} from the sets ${held.map(({ name }) => name).join(', ')}.`]
    : [];
}

async function forget(
  parts: Overriding & Forgetting & Needs<'sessions' | 'counters'>,
  target: string,
  rule: string | undefined,
): Promise<string[]> {
  const { sessions, counters, overrides } = parts;
  const done: string[] = [];
  const names = sessions.config.rate.map(({ name }) => name);
  if (rule !== undefined && !names.includes(rule.toLowerCase())) {
    throw new ConfigError(
      `no rate rule is called ${JSON.stringify(rule)}. The rules are: ${names.join(', ') || 'none'}.`,
    );
  }
  const cidr = parseCidr(target);
  if (cidr && rule === undefined) {
    const block = overrides.get(formatCidr(cidr))?.block ?? readBlock(target);
    const client = parseAddress(block);
    const side = overrides.get(block)?.side ?? 'none';
    if (side !== 'none') {
      await override(parts, block, 'none');
      done.push(`${block} is no longer ${side === 'allow' ? 'allowed' : 'denied'} by command.`);
    }
    if (client) done.push(...forgetSender(parts, client));
  }
  const hasCounters = !cidr || rule !== undefined || cidr.prefix >= (cidr.family === 4 ? 24 : 64);
  for (const counter of hasCounters ? countersFor(sessions.config, target) : []) {
    if (rule !== undefined && counter.rule.name !== rule.toLowerCase()) continue;
    if (await counters.forget(counter.key))
      done.push(`Cleared the counter ${counter.rule.name} for ${counter.subject}.`);
  }
  if (done.length === 0) done.push(`Nothing was held about ${target}.`);
  const address = parseAddress(target);
  const listing = address && rule === undefined ? sessions.admissions.listings.get(address) : undefined;
  if (listing === 'allow' || listing === 'deny')
    done.push(`It is still on the ${listing}list, through a wider block or the configuration.`);
  return done;
}

function open({ gateSwitch, inForce }: Switching): string[] {
  gateSwitch.open('operator', OPENED);
  const done = ['The gate is open, and no stage refuses mail, until "mxfallback close".'];
  try {
    keepOpen(inForce.config().state_dir);
  } catch (error) {
    done.push(`A restart would shut it again, because that cannot be recorded: ${messageOf(error)}`);
  }
  return done;
}

function close({ gateSwitch, inForce }: Switching): string[] {
  rmSync(switchPath(inForce.config().state_dir), { force: true });
  gateSwitch.release('operator');
  const others = gateSwitch.openBecause;
  const { mode, gate } = inForce.config();
  const enforcing = gate.backend === 'none' ? 'The stages act again.' : 'The gate is shut.';
  return [
    others.length > 0
      ? `The switch is closed, but the gate stays open: ${others.join('; ')}.`
      : mode === 'enforce'
        ? enforcing
        : 'The switch is closed, and the sidecar is observing again.',
  ];
}

/** Gets all that has happened into the journal, also what the kernel's reports still hold. */
async function flush({ gate, recorder }: Needs<'gate' | 'recorder'>): Promise<void> {
  await gate.drain?.();
  await recorder.flush();
}

export async function carryOut(
  parts: CommandTargets,
  request: Request,
): Promise<Answers[Request['command']]> {
  const logged = (done: string[]): Answers['open'] => {
    parts.log.info('command', { ...request, cursor: undefined });
    return { done };
  };
  switch (request.command) {
    case 'status':
      return statusOf(parts);
    case 'flush':
      await flush(parts);
      return { done: [] };
    case 'watch':
      return parts.recorder.feed.since(request.cursor);
    case 'probe':
      parts.recorder.probes.announce(request.sessions);
      return { done: [] };
    case 'reload':
      await parts.reloads.run();
      return { done: ['The configuration is reloaded.'] };
    case 'postgrey':
      await parts.postgrey.reread();
      return logged([]);
    case 'explain':
      await flush(parts);
      return forecastOf(parts, readClient(request.target));
    case 'allow':
    case 'deny':
      return logged(await list(parts, request.target, request.command));
    case 'forget':
      return logged(await forget(parts, request.target.trim(), request.counter));
    case 'open':
      return logged(open(parts));
    case 'close':
      return logged(close(parts));
  }
}
