/** DNS block and allow lists (RFC 5782), added up by weight. */
import type { Address } from '../../../base/net/address.js';
import type { Lookup, Resolver } from '../../../protocols/dns/resolver.js';
import type { Finding, Stage } from '../stage.js';
import { isErrorCode, matchesCode, namesCode } from '../../../config/sections/list-codes.js';
import { type Ask, dnsFault, lookupStage, reversed } from './lookups.js';
import type { Settings } from '../../../config/sections/envelope.js';

type List = Settings<'dns_lists'>['lists'][number];

interface Reading {
  readonly list: List;
  readonly listed: boolean;
  readonly failure?: string;
}

/** Paid lists carry the account's key as a long label, which no sender may see. */
function nameOf({ name, zone }: List): string {
  return name ?? zone.replace(/[^.]{20,}\./g, '');
}

function names({ codes }: List, code: string): boolean {
  return codes.some((pattern) => namesCode(pattern, code));
}

function counts(list: List, code: string): boolean {
  if (isErrorCode(code)) return names(list, code);
  return list.codes.length === 0 || list.codes.some((pattern) => matchesCode(pattern, code));
}

/** The entries share a zone, so a code that one of them names is no error to the others. */
function read(lists: readonly List[], answer: Lookup<'A'>): Reading[] {
  if (answer.kind === 'failed') return lists.map((list) => ({ list, listed: false, failure: answer.cause }));
  const records = answer.kind === 'found' ? answer.records : [];
  const error = records.find((code) => isErrorCode(code) && !lists.some((list) => names(list, code)));
  const failure = error && `it answered with the error code ${error}`;
  return lists.map((list) => ({ list, listed: records.some((code) => counts(list, code)), failure }));
}

/** Asks each zone once. */
export async function weigh(lists: readonly List[], client: Address, ask: Ask): Promise<Reading[]> {
  const prefix = reversed(client);
  const byZone = [...new Set(lists.map(({ zone }) => zone))].map(async (zone) =>
    read(
      lists.filter((list) => list.zone === zone),
      await ask(`${prefix}.${zone}`, 'A'),
    ),
  );
  return (await Promise.all(byZone)).flat();
}

export function dnsListsStage(settings: Settings<'dns_lists'>, resolver: Resolver): Stage {
  async function score(client: Address, ask: Ask): Promise<Finding[]> {
    const readings = await weigh(settings.lists, client, ask);
    const failures = readings.filter(({ failure }) => failure !== undefined);
    const faults = [...new Set(failures.map(({ list, failure }) => `${nameOf(list)}: ${failure}`))].map(
      dnsFault,
    );
    const hits = readings.filter(({ listed }) => listed).map(({ list }) => list);
    const total = hits.reduce((sum, { weight }) => sum + weight, 0);
    if (total < settings.threshold) return faults;
    const blockers = new Set(hits.filter(({ weight }) => weight > 0).map(nameOf));
    return [
      ...faults,
      {
        kind: 'objection',
        reason: 'dns-listed',
        text: `${client.text} is listed by ${[...blockers].join(', ')}`,
        detail: `score ${total}: ${hits.map((list) => `${nameOf(list)} ${list.weight}`).join(', ')}`,
        // The allow list that did not answer might have spoken for this client.
        uncertain: failures.some(({ list }) => list.weight < 0) || undefined,
      },
    ];
  }

  return lookupStage(resolver, {
    name: 'dns_lists',
    rules: settings,
    oncePer: 'session',
    examine: ({ peer: { client } }, ask) => client && score(client, ask),
  });
}
