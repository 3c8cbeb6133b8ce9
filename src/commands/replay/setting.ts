/** What a capture is judged by: a configuration, or roles given as flags. Nothing is written. */
import { existsSync } from 'node:fs';
import { loadConfig, parseConfig } from '../../config/load.js';
import type { Config } from '../../config/schema.js';
import { ConfigError, quote } from '../../base/errors.js';
import type { Listing } from '../../gate/program.js';
import { loadLists } from '../../gate/lists/load.js';
import { listingTable } from '../../gate/lists/table.js';
import { parseAddress } from '../../base/net/address.js';
import type { RangeTable } from '../../base/net/ranges.js';
import { follows } from '../../config/publishing.js';
import { readSecret, secretPath } from '../../mx/rotation/secret.js';

const ROLES = ['primary', 'secondary', 'tertiary'] as const;

export type RoleFlags = Partial<Record<(typeof ROLES)[number], readonly string[]>>;

export interface Setting {
  readonly config: Config;
  readonly secret: Buffer;
  readonly lists: RangeTable<Listing>;
  readonly warnings: readonly string[];
}

export function hasRoles(flags: RoleFlags): boolean {
  return ROLES.some((role) => flags[role]);
}

/** The default rules, in `enforce`. */
export function settingFromFlags(flags: RoleFlags): Setting {
  if (!flags.primary || !flags.secondary) throw new ConfigError('give both --primary and --secondary.');
  const seen = new Set<string>();
  const mx = ROLES.map((role) => ({
    name: `${role}.invalid`,
    addresses: (flags[role] ?? [])
      .flatMap((list) => list.split(','))
      .map((text) => {
        const address = parseAddress(text);
        if (!address)
          throw new ConfigError(`--${role}: ${quote(text)} is not an IP address. Write it like 192.0.2.10.`);
        if (seen.has(address.text))
          throw new ConfigError(`--${role}: ${address.text} is given twice. Give each address one role.`);
        seen.add(address.text);
        return address;
      }),
  }));
  // A site's present MX hosts need not meet our demands on a pool, so they are put in after the check.
  const pool = ['192.0.2.1', '192.0.2.2'].map((address, index) => ({
    name: `mx${index}.invalid`,
    addresses: [address],
  }));
  const config = { ...parseConfig({ domains: ['replay.invalid'], mode: 'enforce', mx: pool }), mx };
  return { config, secret: Buffer.alloc(0), lists: listingTable(config), warnings: [] };
}

export function settingFromFile(file: string): Setting {
  if (!existsSync(file)) {
    throw new ConfigError(
      `cannot find ${file}. Give --config, or the roles as --primary ADDR --secondary ADDR.`,
    );
  }
  const config = loadConfig(file);
  if (config.mx.length < 2) {
    throw new ConfigError(
      `${file} has one MX host, so there is no order to judge. Give --primary and --secondary.`,
    );
  }
  const { rotation, state_dir } = config;
  const secret = rotation ? readSecret(state_dir) : Buffer.alloc(0);
  if (!secret) {
    throw new ConfigError(
      `cannot read the rotation's secret, ${secretPath(state_dir)}, so the roles at each moment are unknown. ` +
        "Run this as root on the sidecar's machine, or copy that file. For a capture from before the rotation, " +
        'give --primary and --secondary.',
    );
  }
  const byClock = !rotation || (rotation.activation === 'clock' && !follows(config));
  return {
    config: { ...config, rotation: rotation && { ...rotation, activation: 'clock' } },
    secret,
    lists: listingTable(config, loadLists(config)),
    warnings: [
      !byClock &&
        'The live sets follow DNS, which the capture does not show. The replay goes by the clock, and may differ near a rotation.',
      config.evidence &&
        'The replay leaves out [evidence], since the capture does not show what DNS said. Listed and named senders ' +
          'that it turns away would be admitted, and doubtful ones that it passes would be greylisted.',
    ].filter((warning) => typeof warning === 'string'),
  };
}
