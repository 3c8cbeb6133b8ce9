/** What DNS says of an address: its forward-confirmed name, and its weight on the DNS lists. */
import { type Address, parseAddress } from '../../../base/net/address.js';
import { looksDynamic } from '../../../base/net/dynamic-name.js';
import { parseName } from '../../../base/net/name.js';
import type { Config } from '../../../config/schema.js';
import type { Lists } from '../../../gate/lists/load.js';
import { weigh } from '../envelope/dns-lists.js';
import { type Ask, reversed } from '../envelope/lookups.js';

/** Of an address's PTR records, this many are looked up in turn. */
const MAX_NAMES = 3;
/** No DNS list has this address (RFC 5782 section 5), so an answer for it shows a resolver that lies. */
const NEVER_LISTED: Address = { family: 4, text: '127.0.0.1' };

export type Standing =
  | { readonly kind: 'listed'; readonly name?: string }
  | { readonly kind: 'named'; readonly name: string }
  | { readonly kind: 'doubtful'; readonly why: Doubt; readonly name?: string }
  /** A lookup failed, or was not made. */
  | { readonly kind: 'unknown'; readonly cause: string };

export type Doubt = 'no-name' | 'dynamic-name' | 'dns-listed' | 'denylisted-name';

export interface Sources {
  readonly lists: NonNullable<Config['dns_lists']>['lists'];
  readonly byName: Lists['byName'];
}

/** What the lookups gave. It is cached, and judged anew by the lists in force. */
export interface Facts {
  readonly names: readonly string[];
  readonly nameFailure?: string;
  readonly weight: number;
  /** Of a list that could have spoken for the address. */
  readonly allowListFailure?: string;
}

async function confirmedNames(client: Address, ask: Ask): Promise<Pick<Facts, 'names' | 'nameFailure'>> {
  const pointers = await ask(`${reversed(client)}.${client.family === 4 ? 'in-addr' : 'ip6'}.arpa`, 'PTR');
  if (pointers.kind !== 'found')
    return { names: [], nameFailure: pointers.kind === 'failed' ? pointers.cause : undefined };
  const candidates = pointers.records.flatMap((each) => parseName(each) ?? []).slice(0, MAX_NAMES);
  const answers = await Promise.all(
    candidates.map(async (name) => ask(name, client.family === 4 ? 'A' : 'AAAA')),
  );
  const names = candidates.filter((_, index) => {
    const answer = answers[index];
    return (
      answer?.kind === 'found' && answer.records.some((each) => parseAddress(each)?.text === client.text)
    );
  });
  return { names, nameFailure: answers.find((answer) => answer.kind === 'failed')?.cause };
}

async function weightOf(
  client: Address,
  lists: Sources['lists'],
  ask: Ask,
): Promise<Pick<Facts, 'weight' | 'allowListFailure'>> {
  const readings = await weigh(lists, client, ask);
  const hits = readings.filter(({ listed }) => listed).map(({ list }) => list);
  const lies = (await weigh(hits, NEVER_LISTED, ask)).filter(({ listed }) => listed).map(({ list }) => list);
  return {
    weight: hits.reduce((sum, list) => sum + (lies.includes(list) ? 0 : list.weight), 0),
    allowListFailure: readings.find(({ list, failure }) => failure && list.weight < 0)?.failure,
  };
}

export async function lookUp(client: Address, lists: Sources['lists'], ask: Ask): Promise<Facts> {
  const [names, weight] = await Promise.all([confirmedNames(client, ask), weightOf(client, lists, ask)]);
  return { ...names, ...weight };
}

/** `mtaName` is the name that the MTA has confirmed, which counts where our own lookup found none. */
export function standingOf(
  client: Address,
  facts: Facts,
  { byName }: Pick<Sources, 'byName'>,
  mtaName?: string,
): Standing {
  const names = facts.names.length === 0 && mtaName ? [mtaName] : facts.names;
  const withSide = (side: string): string | undefined => names.find((name) => byName(name) === side);
  const [denied, allowed] = [withSide('deny'), withSide('allow')];
  if (denied) return { kind: 'doubtful', why: 'denylisted-name', name: denied };
  if (allowed || facts.weight < 0) return { kind: 'listed', name: allowed ?? names[0] };
  const name = names.find((each) => !looksDynamic(each, client));
  if (name && facts.weight <= 0) return { kind: 'named', name };
  // What did not answer might have spoken for it.
  const cause = (name ? undefined : facts.nameFailure) ?? facts.allowListFailure;
  if (cause !== undefined) return { kind: 'unknown', cause };
  const why = facts.weight > 0 ? 'dns-listed' : names.length > 0 ? 'dynamic-name' : 'no-name';
  return { kind: 'doubtful', why, name: name ?? names[0] };
}
