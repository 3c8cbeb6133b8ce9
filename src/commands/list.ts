/** `list`: what `allow` and `deny` hold. It reads the state directory, and needs no running sidecar. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { z } from 'zod';
import { codeOf, ConfigError, quote } from '../base/errors.js';
import { byPosition, parseCidr } from '../base/net/ranges.js';
import { decodeText } from '../base/text.js';
import { loadPlaces } from '../config/load.js';
import { credible, overrideSchema } from '../daemon/overrides.js';
import type { Side } from '../gate/lists/entry.js';
import { columns, print } from './print.js';

export interface Order {
  readonly block: string;
  readonly side: Side;
  readonly since: string;
  /** It is too wide to count. */
  readonly ignored?: true;
}

const stored = z.object({ format: z.literal(1), orders: z.array(overrideSchema) });

function readStored(file: string): z.infer<typeof stored>['orders'] {
  try {
    return stored.parse(JSON.parse(decodeText(readFileSync(file)))).orders;
  } catch (cause) {
    if (codeOf(cause) === 'ENOENT') return [];
    const why =
      codeOf(cause) === 'EACCES'
        ? "Run this as root, or as the sidecar's user."
        : 'It is damaged, or of a later release. Restore it from a backup.';
    throw new Error(`cannot read ${file}. ${why}`, { cause });
  }
}

/** By address. Unlike the sidecar, this leaves a damaged file where it is. */
export function readOrders(stateDir: string): Order[] {
  return readStored(join(stateDir, 'overrides.json'))
    .flatMap((order): Order[] => {
      if (order.side === 'none') return [];
      const [counted] = credible([order], Infinity);
      const since = new Date(order.at).toJSON() ?? 'unknown';
      return [
        { block: (counted ?? order).block, side: order.side, since, ignored: counted ? undefined : true },
      ];
    })
    .map((order) => [parseCidr(order.block)!, order] as const)
    .sort(([a], [b]) => a.family - b.family || byPosition(a, b))
    .map(([, order]) => order);
}

export function list(file: string, wanted: string | undefined, json: boolean): void {
  if (wanted !== undefined && wanted !== 'allow' && wanted !== 'deny')
    throw new ConfigError(`${quote(wanted)} is not a list. Give allow, deny, or nothing for both.`);
  const orders = readOrders(loadPlaces(file).state_dir).filter(({ side }) => side === (wanted ?? side));
  const rows = orders.map(({ side, block, since, ignored }) => [
    side,
    block,
    `since ${since}`,
    ignored ? 'IGNORED: wider than /8' : '',
  ]);
  const none = `Nothing is ${wanted ? { allow: 'allowed', deny: 'denied' }[wanted] : 'allowed or denied'} by command.`;
  print(json, { orders }, () => (rows.length > 0 ? columns(rows, '') : [none]));
}
