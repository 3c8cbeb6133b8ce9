/** What a configuration means for publishing the MX set. */
import type { Config } from './schema.js';

/** Whether other servers answer for us, so that the gate must go by what they say. */
export function follows({ publish, dns }: Config): boolean {
  return publish !== undefined || (dns?.secondaries.length ?? 0) > 0;
}

export function pushes({ publish }: Config): boolean {
  return publish?.server !== undefined || publish?.command !== undefined;
}

/** Whether this node gives MX sets out, by any way. */
export function publishes(config: Config): boolean {
  return config.dns !== undefined || pushes(config);
}

export function checkEvery({ publish, rotation }: Config): number {
  return publish?.check_every ?? Math.min(10_000, (rotation?.interval ?? Infinity) / 10);
}

export function* publishProblems(config: Config): Generator<string> {
  if (!config.publish) return;
  if (config.rotation?.activation === 'query') {
    yield 'rotation.activation = "query" needs to see every query, but with [publish] other servers answer them. Use "clock".';
  }
  const { server, key, zone, command } = config.publish;
  if (server && command) yield 'publish has both server and command. Keep one.';
  if (server && !key) {
    yield 'publish.server needs publish.key, to sign the updates. Add key = { file = "update.key" }.';
  }
  if (!server && (key || zone)) {
    yield `publish.${key ? 'key' : 'zone'} is for updates, but publish.server is missing. Add it, or remove the key.`;
  }
  for (const domain of config.domains) {
    if (zone === undefined || `.${domain}`.endsWith(`.${zone}`)) continue;
    yield `publish.zone (${zone}) does not hold ${domain}. Remove it, and each domain's zone is looked up.`;
  }
}
