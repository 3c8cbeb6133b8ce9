/** What the operator has ordered by command: `allow`, `deny` and `open`. It is kept in the state directory. */
import { existsSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { z } from 'zod';
import { readText } from '../base/text.js';
import { ConfigError, messageOf } from '../base/errors.js';
import type { Side } from '../gate/lists/entry.js';
import type { Log } from '../base/log.js';
import { type Address, parseAddress } from '../base/net/address.js';
import { type Block, formatCidr, parseCidr } from '../base/net/ranges.js';
import { writeStateFile } from '../base/state-file.js';

const MAX_OVERRIDES = 5000;
/** A withdrawn override is remembered this long, so that a node that was away does not bring it back. */
const KEEP_WITHDRAWN = 35 * 86_400_000;
const SHORTEST_PREFIX = 8;
/** No node's clock is further ahead of ours. */
const MAX_AHEAD = 86_400_000;

export const overrideSchema = z.object({
  block: z.string().refine((text) => parseCidr(text) !== undefined),
  side: z.enum(['allow', 'deny', 'none']),
  at: z.number(),
});
export type Override = z.infer<typeof overrideSchema>;

const stored = z.object({ format: z.literal(1), orders: z.array(overrideSchema).max(MAX_OVERRIDES) });

/** In the form by which `forget` finds it. */
function canonical(override: Override): Override {
  return { ...override, block: formatCidr(parseCidr(override.block)!) };
}

function isTooWide({ block, side }: Override): boolean {
  return side !== 'none' && parseCidr(block)!.prefix < SHORTEST_PREFIX;
}

/** Those of another node's overrides that a command could have given. */
export function credible(heard: readonly Override[], now: number): Override[] {
  return heard.filter((override) => !isTooWide(override) && override.at <= now + MAX_AHEAD).map(canonical);
}

/** Written whole, or not at all. Others may read it, because root's `open` may be its writer. */
function keep(stateDir: string, name: string, content: object): void {
  writeStateFile(join(stateDir, name), JSON.stringify({ format: 1, ...content }, null, 1));
}

const SWITCH = 'open.json';
export const OPENED = 'you opened it, and "mxfallback close" shuts it';

export function switchPath(stateDir: string): string {
  return join(stateDir, SWITCH);
}

/** The gate stays open for as long as this file exists, whatever it holds. */
export function keepOpen(stateDir: string): void {
  keep(stateDir, SWITCH, { since: new Date().toISOString() });
}

export class Overrides {
  private byBlock = new Map<string, Override>();

  /** Never throws: a damaged file is set aside. */
  constructor(
    private readonly stateDir: string,
    log: Log,
    now: number = Date.now(),
  ) {
    const file = join(stateDir, 'overrides.json');
    if (!existsSync(file)) return;
    try {
      for (const override of stored.parse(JSON.parse(readText(file))).orders.map(canonical)) {
        const { block, side, at } = override;
        // No command could outdate one from the far future, so it counts as the oldest.
        this.byBlock.set(block, { block, side, at: at > now + MAX_AHEAD ? 0 : at });
        if (isTooWide(override))
          log.warn('a block listed by command is wider than /8, and is ignored; forget it', { block, side });
      }
    } catch (error) {
      log.error('the addresses allowed and denied by command cannot be read; set aside', {
        file,
        error: messageOf(error),
      });
      try {
        renameSync(file, `${file}.damaged`);
      } catch {
        // Then it cannot be overwritten either.
      }
    }
  }

  /** Without any that is too wide, which is held only until it is forgotten. */
  all(): Override[] {
    return [...this.byBlock.values()].filter((override) => !isTooWide(override));
  }

  get(block: string): Override | undefined {
    return this.byBlock.get(block);
  }

  blocks(): Block<Side>[] {
    return this.all().flatMap(({ block, side }): Block<Side>[] => {
      const cidr = parseCidr(block);
      return cidr && side !== 'none' ? [[cidr, side]] : [];
    });
  }

  /** For each block the later override wins. True if any did. Throws, changing nothing, if they cannot be kept. */
  merge(given: readonly Override[], now: number): boolean {
    const expired = ({ side, at }: Override): boolean => side === 'none' && at < now - KEEP_WITHDRAWN;
    const news = given.filter(
      (override) => !expired(override) && override.at > (this.byBlock.get(override.block)?.at ?? -1),
    );
    if (news.length === 0) return false;
    const next = new Map(
      [...this.byBlock.values(), ...news].flatMap((override) =>
        expired(override) ? [] : [[override.block, override] as const],
      ),
    );
    for (const { block, side } of next.values())
      if (next.size > MAX_OVERRIDES && side === 'none') next.delete(block);
    if (next.size > MAX_OVERRIDES) {
      throw new Error(`${MAX_OVERRIDES} blocks are already listed by command. Move them to a list file.`);
    }
    keep(this.stateDir, 'overrides.json', { orders: [...next.values()] });
    this.byBlock = next;
    return true;
  }
}

export function readBlock(text: string): string {
  const cidr = parseCidr(text);
  if (!cidr)
    throw new ConfigError(`${JSON.stringify(text)} is not an address or a CIDR. Write it like 192.0.2.0/24.`);
  if (cidr.prefix < SHORTEST_PREFIX)
    throw new ConfigError(`${text} is wider than /8. Check the prefix, or use a list file.`);
  return formatCidr(cidr);
}

export function readClient(text: string): Address {
  const client = parseAddress(text);
  if (!client)
    throw new ConfigError(`${JSON.stringify(text)} is not an IP address. Write it like 198.51.100.7.`);
  return client;
}
