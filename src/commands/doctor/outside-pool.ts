/** Addresses at which the domains get mail today, and which the gate would not guard or the pool not replace. */
import { networkInterfaces } from 'node:os';
import { FAMILIES, parseAddress } from '../../base/net/address.js';
import { finding, type Note, skip } from './finding.js';
import type { Site } from './site.js';

const MAX_HOSTS = 30;

async function judgeHost({ config, resolver }: Site, domain: string, name: string): Promise<Note[]> {
  const pool = config.mx.flatMap(({ addresses }) => addresses);
  const here = Object.values(networkInterfaces()).flatMap((list = []) =>
    list.map(({ address }) => parseAddress(address)?.text),
  );
  const notes = FAMILIES.map(async (family): Promise<Note[]> => {
    const lookup = await resolver.lookup(name, family === 4 ? 'A' : 'AAAA');
    if (lookup.kind === 'failed') return [skip(`cannot look up ${name}: ${lookup.cause}`)];
    const found = (lookup.kind === 'found' ? lookup.records : []).flatMap(
      (text) => parseAddress(text)?.text ?? [],
    );
    const lacksFamily = pool.every((each) => each.family !== family);
    const outside = found.filter(
      (text) => pool.every((each) => each.text !== text) && (lacksFamily || here.includes(text)),
    );
    if (outside.length === 0) return [];
    const harm = lacksFamily
      ? `The pool has no IPv${family}, so senders that have nothing else will have no way in.`
      : 'The gate does not guard it, so bots can deliver there.';
    const message = `${domain} gets mail at ${outside.join(', ')} (${name}), which is not in mx. ${harm}`;
    const mend = lacksFamily
      ? `Give every host in mx an IPv${family} address.`
      : 'Give that address to a host in mx.';
    return [finding('mx-address-outside', lacksFamily ? 'error' : 'warning', message, mend)];
  });
  return (await Promise.all(notes)).flat();
}

async function judgeDomain(site: Site, domain: string): Promise<Note[]> {
  const lookup = await site.resolver.lookup(domain, 'MX');
  if (lookup.kind === 'failed') return [skip(`cannot get the MX records of ${domain}: ${lookup.cause}`)];
  // With no MX record, mail goes to the domain's own addresses (RFC 5321 5.1).
  const names =
    lookup.kind === 'found' ? lookup.records.map(({ exchange }) => exchange.toLowerCase()) : [domain];
  const others = names.filter((name) => name !== '' && site.config.mx.every((host) => host.name !== name));
  const notes = await Promise.all(others.slice(0, MAX_HOSTS).map((name) => judgeHost(site, domain, name)));
  if (others.length > MAX_HOSTS) notes.push([skip(`${domain} has more than ${MAX_HOSTS} other MX hosts`)]);
  return notes.flat();
}

export async function* checkOutsidePool(site: Site): AsyncGenerator<Note> {
  yield* (await Promise.all(site.config.domains.map((domain) => judgeDomain(site, domain)))).flat();
}
