/**
 * Follows a packet of a stranger's SMTP connection through a firewall's chains. A match that we cannot
 * work out is followed both ways, so that nothing is called open or shut on a guess.
 */
import ipaddr from 'ipaddr.js';
import type { Family } from '../../../base/net/address.js';

/** An address or a port that is undefined is the stranger's: it is in no list that a rule names. */
export interface Packet {
  readonly family: Family;
  readonly state: 'new' | 'established';
  readonly saddr?: string;
  readonly daddr?: string;
  readonly sport?: number;
  readonly dport?: number;
  /** Undefined if it is not known, beyond that it is not loopback. */
  readonly device: string | undefined;
  /** Set once DNAT has changed it. */
  readonly translated?: boolean;
  /** Set if it is forwarded. */
  readonly onward?: Pick<Packet, 'device'>;
}

/** Undefined is "perhaps". */
export type Truth = boolean | undefined;

/** Which conntrack mark bits a rule may set, and which it may clear. */
export interface MarkChange {
  readonly kind: 'mark';
  readonly sets: number;
  readonly clears: number;
}

export type Step =
  | { readonly kind: 'match'; readonly truth: Truth }
  | { readonly kind: 'accept' | 'drop' | 'return' | 'notrack' }
  /** Without an address or a port, that one stays. */
  | { readonly kind: 'dnat'; readonly address?: string; readonly port?: number }
  /** It may end the packet's way in any manner, as a queue does. */
  | { readonly kind: 'unknown' }
  | { readonly kind: 'jump' | 'goto'; readonly chain: string }
  | MarkChange;

export interface Chain {
  readonly base?: { readonly hook: string; readonly priority: number; readonly drops: boolean };
  readonly rules: { readonly label: string; readonly steps: (packet: Packet) => Step[] }[];
}

export interface Table {
  readonly name: string;
  readonly families: readonly Family[];
  readonly chains: ReadonlyMap<string, Chain>;
}

export interface Effect {
  readonly step: Step;
  readonly where: string;
  /** False if it lies behind a match that we could not work out. */
  readonly certain: boolean;
}

export const match = (truth: Truth, negated = false): Step => ({
  kind: 'match',
  truth: truth === undefined ? undefined : truth !== negated,
});

export function anyOf(truths: readonly Truth[]): Truth {
  return truths.includes(true) || (truths.includes(undefined) ? undefined : false);
}

export function inNetwork(address: string | undefined, network: string, bits?: number): Truth {
  if (bits === 0) return true;
  if (address === undefined) return false;
  if (!ipaddr.isValid(address) || !ipaddr.isValid(network)) return undefined;
  const [ours, theirs] = [ipaddr.parse(address), ipaddr.parse(network)];
  const most = theirs.kind() === 'ipv4' ? 32 : 128;
  const length = bits ?? most;
  // ipaddr.js would count a huge length down, eight bits at a time.
  if (!(length > 0 && length <= most)) return undefined;
  return ours.kind() === theirs.kind() && ours.match(theirs, length);
}

/** A final `*` or `+` is a wildcard. */
export function onDevice(packet: Packet, pattern: string, leaving: boolean): Truth {
  const { device } = (leaving && packet.onward) || packet;
  if (device === undefined) return pattern === 'lo' ? false : undefined;
  return /[*+]$/.test(pattern) ? device.startsWith(pattern.slice(0, -1)) : device === pattern;
}

/** Everything that may happen to the packet from one base chain on, its policy included. */
export function walk(table: Table, start: string, packet: Packet): Effect[] {
  const effects: Effect[] = [];
  const walked = new Map<string, Truth>();

  /** Whether the packet comes back out of the chain. */
  function through(name: string, reached: boolean): Truth {
    const key = `${reached} ${name}`;
    if (walked.has(key)) return walked.get(key);
    walked.set(key, undefined);
    let [returns, ends, onward] = [false, false, true];
    for (const { label, steps } of table.chains.get(name)?.rules ?? []) {
      let sure = true;
      for (const step of steps(packet)) {
        if (step.kind === 'match') {
          if (step.truth === false) break;
          sure &&= step.truth === true;
          continue;
        }
        const certain = reached && sure && !returns && !ends;
        const back: Truth = 'chain' in step ? through(step.chain, certain) : step.kind === 'return';
        effects.push({ step, certain, where: `${table.name}, chain ${name}, ${label}` });
        if (step.kind === 'mark' || step.kind === 'notrack') continue;
        ends ||= back !== true;
        returns ||= step.kind !== 'jump' && back !== false;
        onward = !sure || (step.kind === 'jump' && back !== false);
        break;
      }
      if (!onward) break;
    }
    const result = (returns || onward) && (ends ? undefined : true);
    walked.set(key, result);
    return result;
  }

  const back = through(start, true);
  if (back === false) return effects;
  const kind = table.chains.get(start)?.base?.drops ? 'drop' : 'accept';
  return [
    ...effects,
    { step: { kind }, certain: back === true, where: `${table.name}, the policy of chain ${start}` },
  ];
}
