/** Settles each answer: by its flag, else at the terminal, else by what the host suggests. */
import { ConfigError } from '../../base/errors.js';
import type { Address } from '../../base/net/address.js';
import type { ResolverSettings } from '../../config/sections/resolver.js';
import { delimiterKey } from '../../config/sections/stage.js';
import { wrap } from '../wrap.js';
import { proposeAddresses } from './addresses.js';
import { readAddresses, readDomains, readNetworks, type Terminal } from './answers.js';
import { postfixDomains, proposeDomains } from './domains.js';
import type { Host } from './host.js';
import { proposeNetworks } from './networks.js';
import { type Survey, surveyMx } from './present-mx.js';
import { byReason, leftAfter, type LeftOut, type Proposal } from './proposal.js';

export interface Given {
  readonly domains: readonly string[];
  readonly addresses: readonly Address[];
  /** These come on top of `mynetworks`. */
  readonly networks: readonly string[];
}

export interface Answers extends Given {
  readonly delimiter: string | undefined;
  /** Of `domains`. */
  readonly survey: Survey;
  readonly left: readonly LeftOut[];
}

function lacking(flag: string, { left }: Proposal, { cause }: Host): ConfigError {
  return new ConfigError(
    [
      `init needs ${flag}, since it found none to take on this host. Nothing was written. For example:`,
      '  mxfallback init --domain example.test --address 192.0.2.10',
      ...(cause ? wrap(`Postfix's settings were not read: ${cause}.`) : []),
      ...byReason(left).flatMap((line) => wrap(line, 'Left out: ')),
    ].join('\n'),
  );
}

/** With no `terminal`, every proposal is taken. */
export async function interview(
  given: Given,
  host: Host,
  resolver: ResolverSettings,
  terminal?: Terminal,
): Promise<Answers> {
  async function settle<T>(
    flag: string,
    question: string,
    read: (values: readonly string[]) => T[],
    proposal: Proposal,
  ): Promise<T[]> {
    if (terminal) return terminal.ask(question, read, proposal);
    if (proposal.taken.length === 0) throw lacking(flag, proposal, host);
    return read(proposal.taken);
  }
  const lookUp = (domains: readonly string[]): Promise<Survey> =>
    surveyMx(domains, host, given.addresses, resolver);

  let { domains, addresses } = given;
  let forDomains = await postfixDomains(host);
  const first = await lookUp(domains.length > 0 ? domains : forDomains.taken);
  if (domains.length === 0) {
    forDomains = proposeDomains(forDomains, first, host);
    domains = await settle('--domain', 'Mail domains', readDomains, forDomains);
  }
  const rest = await lookUp(domains.filter((domain) => !first.has(domain)));
  const survey = new Map(domains.map((domain) => [domain, (first.get(domain) ?? rest.get(domain))!]));

  const forAddresses = proposeAddresses(host, survey);
  if (addresses.length === 0) {
    const question = 'Addresses for the MX hosts, the primary first';
    addresses = await settle('--address', question, readAddresses, forAddresses);
  }

  const forNetworks = proposeNetworks(host);
  const offer = { ...forNetworks, taken: [...new Set([...forNetworks.taken, ...given.networks])] };
  const networks =
    terminal && offer.taken.length > 0
      ? await terminal.ask('Your own clients that send on port 25, or "none"', readNetworks, offer, true)
      : offer.taken;

  const written = host.postfix?.main('recipient_delimiter');
  const delimiter = delimiterKey.safeParse(written).data;
  const odd = written !== undefined && delimiter === undefined;
  const texts = addresses.map(({ text }) => text);
  const left = [
    ...leftAfter(forDomains, domains),
    ...leftAfter(forAddresses, texts),
    ...leftAfter(forNetworks, networks),
    ...(odd ? [{ what: `recipient_delimiter ${written}`, why: 'only punctuation can be one here' }] : []),
  ];
  return { domains, addresses, networks, delimiter, survey, left };
}
