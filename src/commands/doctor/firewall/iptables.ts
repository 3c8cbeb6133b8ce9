/** Reads the output of `iptables-save`. */
import type { Family } from '../../../base/net/address.js';
import {
  type Chain,
  inNetwork,
  match,
  onDevice,
  type Packet,
  type Step,
  type Table,
  type Truth,
} from './walk.js';

const PRIORITIES: Readonly<Record<string, number>> = { raw: -300, mangle: -150, nat: -100, security: 50 };
/** Options that select nothing, or nothing that one stranger's packet would fail. */
const ALWAYS =
  /^(-m|--(comment|limit.*|hashlimit-(?!above).*|connlimit-(upto|mask|saddr)|set|name|mask|rsource|seconds|hitcount))$/;
/** Those that select listed senders, floods, or other kinds of packet. */
const NEVER = /^(-f|--(hashlimit-above|connlimit-above|rcheck|update|rt-type|icmp.*))$/;
const HARMLESS_TARGETS = ['LOG', 'NFLOG', 'MARK', 'TCPMSS', 'TOS', 'DSCP', 'CHECKSUM', 'SET', 'TRACE', 'CT'];

function test(option: string, [value = '', second = '']: readonly string[], packet: Packet): Truth {
  const list = value.toLowerCase().split(',');
  if (ALWAYS.test(option)) return true;
  if (NEVER.test(option) || (option === '--match-set' && second === 'src')) return false;
  if (option === '-p') return ['tcp', '6', 'all'].includes(value);
  if (option === '-i' || option === '-o') return onDevice(packet, value, option === '-o');
  if (option === '-s' || option === '-d') {
    const [network = '', bits] = value.split('/');
    return inNetwork(option === '-s' ? packet.saddr : packet.daddr, network, bits ? Number(bits) : undefined);
  }
  if (/^--[sd]ports?$/.test(option)) {
    const port = option[2] === 's' ? packet.sport : packet.dport;
    return list.some((range) => {
      const [low = 0, high = low] = range.split(':').map(Number);
      return port === undefined ? low <= 1024 && high === 65_535 : low <= port && port <= high;
    });
  }
  if (option === '--state' || option === '--ctstate')
    return list.includes(packet.state) || (!!packet.translated && list.includes('dnat'));
  if (option === '--dst-type') return list.includes(packet.daddr ? 'local' : 'unicast');
  if (option === '--tcp-flags') {
    const flag = packet.state === 'new' ? 'SYN' : 'ACK';
    return second === (value.includes(flag) ? flag : 'NONE');
  }
  return undefined;
}

function markChange(words: readonly string[]): Step[] {
  const after = (option: string): string | undefined => words.find((_, index) => words[index - 1] === option);
  if (words.includes('--save-mark')) {
    const [sets, clears] = [Number(after('--nfmask') ?? -1), Number(after('--ctmask') ?? -1)];
    return [{ kind: 'mark', sets, clears }];
  }
  const [sets, mask = -1] = after('--set-xmark')?.split('/').map(Number) ?? [];
  return sets === undefined ? [] : [{ kind: 'mark', sets, clears: mask | sets }];
}

/** `192.0.2.1`, `192.0.2.1:25`, `[2001:db8::1]:25` or `:25`. A range is not followed. */
function translation(to: string): Step {
  const parts = /^(?:([\d.]*)|\[([\da-f:]+)\])(?::(\d+))?$/.exec(to);
  if (!parts || !to) return { kind: 'unknown' };
  return { kind: 'dnat', address: parts[1] || parts[2], port: parts[3] ? Number(parts[3]) : undefined };
}

function targetSteps(
  [how, target = '', ...rest]: readonly string[],
  chains: ReadonlyMap<string, Chain>,
): Step[] {
  if (chains.has(target)) return [{ kind: how === '-g' ? 'goto' : 'jump', chain: target }];
  if (['ACCEPT', 'SNAT', 'MASQUERADE'].includes(target)) return [{ kind: 'accept' }];
  if (target === 'DROP' || target === 'REJECT') return [{ kind: 'drop' }];
  if (target === 'RETURN') return [{ kind: 'return' }];
  if (target === 'NOTRACK' || rest.includes('--notrack')) return [{ kind: 'notrack' }];
  if (target === 'DNAT') return [translation(rest[rest.indexOf('--to-destination') + 1] ?? '')];
  if (target === 'CONNMARK') return markChange(rest);
  return target === '' || HARMLESS_TARGETS.includes(target) ? [] : [{ kind: 'unknown' }];
}

function stepsOf(words: readonly string[], chains: ReadonlyMap<string, Chain>, packet: Packet): Step[] {
  const end = words.findIndex((word) => word === '-j' || word === '-g');
  const matches = end < 0 ? words : words.slice(0, end);
  return [
    ...matches.flatMap((word, index) =>
      word.startsWith('-')
        ? match(test(word, matches.slice(index + 1), packet), matches[index - 1] === '!')
        : [],
    ),
    ...targetSteps(words.slice(matches.length), chains),
  ];
}

export function parseIptables(output: string, tool: string, family: Family): Table[] {
  return output
    .split(/^\*/m)
    .slice(1)
    .map((section) => {
      const [name = '', ...lines] = section.split('\n');
      const chains = new Map<string, Chain>();
      for (const line of lines) {
        const [first = '', second = '', ...words] = line.match(/"(?:[^"\\]|\\.)*"|\S+/g) ?? [];
        if (first.startsWith(':')) {
          const base = {
            hook: first.slice(1).toLowerCase(),
            priority: PRIORITIES[name] ?? 0,
            drops: second === 'DROP',
          };
          chains.set(first.slice(1), { rules: [], ...(second === '-' ? {} : { base }) });
        }
        const rules = first === '-A' ? chains.get(second)?.rules : undefined;
        rules?.push({ label: `rule ${rules.length + 1}`, steps: (packet) => stepsOf(words, chains, packet) });
      }
      return { name: `${tool} table ${name}`, families: [family], chains };
    });
}
