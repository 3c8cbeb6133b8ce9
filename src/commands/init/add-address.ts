/** `init --add-address`: more MX hosts for a configuration that exists. The state directory is not touched. */
import { readFileSync } from 'node:fs';
import { ConfigError, messageOf } from '../../base/errors.js';
import { replaceFile } from '../../base/replace-file.js';
import type { Address } from '../../base/net/address.js';
import type { MxHost } from '../../base/net/mx.js';
import { decodeText } from '../../base/text.js';
import { loadConfig, parseConfigText } from '../../config/load.js';
import type { Config } from '../../config/schema.js';
import { grow } from './edit.js';
import { readHost } from './host.js';
import { freeNames } from './pool.js';
import { allHosts, surveyMx } from './present-mx.js';
import { summarise } from './summary.js';
import { hostLine } from './template.js';

const unchanged = (file: string, why: string): ConfigError =>
  new ConfigError(`${file} was not changed: ${why}`);

/** The addresses of each new host. */
function pairUp(file: string, { mx }: Config, addresses: readonly Address[]): Address[][] {
  const seen = new Set(mx.flatMap((host) => host.addresses.map(({ text }) => text)));
  for (const { text } of addresses) {
    if (seen.has(text)) throw unchanged(file, `${text} is in mx already, or is given twice.`);
    seen.add(text);
  }
  const families = [...new Set(mx[0]?.addresses.map(({ family }) => family))].sort();
  const columns = families.map((family) => addresses.filter((each) => each.family === family));
  const size = addresses.length / families.length;
  if (columns.some(({ length }) => length !== size)) {
    const each = families.map((family) => `one IPv${family} address`).join(' and ');
    throw unchanged(
      file,
      `every MX host needs the same families, or some senders could not fall back. Give ${each} for each new host, and no other.`,
    );
  }
  return Array.from({ length: size }, (_, index) => columns.flatMap((column) => column[index] ?? []));
}

function replace(file: string, bytes: Buffer): void {
  try {
    replaceFile(file, bytes);
  } catch (error) {
    throw new Error(`cannot replace ${file} (${messageOf(error)}). It is as it was. Run this as root.`, {
      cause: error,
    });
  }
}

export async function addAddresses(
  file: string,
  addresses: readonly Address[],
  json: boolean,
): Promise<void> {
  const config = loadConfig(file);
  const shared = (['rotation', 'store', 'dns', 'publish'] as const).find((key) => config[key]);
  if (shared) {
    const why = `it has ${shared}, so mxfallback publishes or shares its pool. Edit mx by hand: see docs/dns.md and docs/machines.md.`;
    throw unchanged(file, why);
  }
  const pairs = pairUp(file, config, addresses);
  const host = await readHost(config.gate.port);
  const own = config.mx.flatMap((each) => each.addresses);
  const survey = await surveyMx(config.domains, host, own, config.resolver);
  const used = [...config.mx, ...allHosts(survey)].map(({ name }) => name);
  const names = freeNames(config.domains[0] ?? '', used);
  const added = pairs.map((each): MxHost => ({ name: names.next().value, addresses: each }));

  // A lone host becomes the secondary, since the primary refuses whoever still has the old MX record.
  const before = added.slice(0, config.mx.length === 1 ? 1 : 0);
  const startsGate = config.gate.backend === 'none';
  const bytes = grow(readFileSync(file), { before, after: added.slice(before.length), startsGate });
  if (!bytes) {
    const lines = added.map((each) => `  ${hostLine(each)},`).join('\n');
    const why = `its layout is not one that init can edit. Add these to mx, and see that gate.backend is not "none":\n${lines}`;
    throw unchanged(file, why);
  }
  const grown = parseConfigText(decodeText(bytes), file);
  replace(file, bytes);
  const notes = ['Known senders, the greylist, and what you allowed or denied all stay.'];
  if (startsGate) {
    notes.push(
      'gate.backend is now "nftables", which needs the nft program. A running sidecar goes on without a gate, ' +
        'and refuses reloads, until you restart it.',
    );
  }
  summarise(grown, { file, host, survey, grows: true, notes, left: [] }, json);
}
