/** The domains and the addresses, from flags or from a terminal. */
import { networkInterfaces } from 'node:os';
import { createInterface } from 'node:readline';
import ipaddr from 'ipaddr.js';
import { ConfigError, messageOf, quote } from '../../base/errors.js';
import { type Address, parseAddress } from '../../base/net/address.js';
import { parseName } from '../../base/net/name.js';

const UNREACHABLE = ['unspecified', 'broadcast', 'multicast', 'linkLocal'];

const words = (values: readonly string[]): string[] =>
  values.flatMap((value) => value.split(/[\s,]+/)).filter(Boolean);
const rangeOf = ({ text }: Address): string => ipaddr.parse(text).range();

export function readDomains(values: readonly string[]): string[] {
  const names = words(values).map((word) => {
    const name = parseName(word);
    if (name?.includes('.')) return name;
    throw new ConfigError(`--domain: ${quote(word)} is not a mail domain. Write it like "example.test".`);
  });
  return [...new Set(names)];
}

export function readAddresses(values: readonly string[]): Address[] {
  return words(values).map((word) => {
    const address = parseAddress(word);
    if (address && !UNREACHABLE.includes(rangeOf(address))) return address;
    throw new ConfigError(
      `--address: ${quote(word)} is not an address that senders can reach. Write it like "192.0.2.10" or ` +
        '"2001:db8::10", without a prefix length.',
    );
  });
}

export function isPrivate(address: Address): boolean {
  return ['loopback', 'private', 'uniqueLocal', 'carrierGradeNat'].includes(rangeOf(address));
}

/** The public ones, if there are any: the others belong to containers and tunnels. */
export function offeredAddresses(): string[] {
  const own = Object.values(networkInterfaces())
    .flatMap((list) => list ?? [])
    .flatMap(({ address }) => parseAddress(address) ?? [])
    .filter((address) => ![...UNREACHABLE, 'loopback'].includes(rangeOf(address)));
  const outward = own.filter((address) => !isPrivate(address));
  return (outward.length > 0 ? outward : own).map(({ text }) => text);
}

export interface Answers {
  readonly domains: readonly string[];
  readonly addresses: readonly Address[];
}

/** Asks for what `given` lacks. Questions go to standard error, which keeps `--json` clean. */
export async function complete(given: Answers): Promise<Answers> {
  const missing = [given.domains.length === 0 && '--domain', given.addresses.length === 0 && '--address'];
  const flags = missing.filter(Boolean).join(' and ');
  if (!flags) return given;
  const offered = offeredAddresses().join(',');
  if (!process.stdin.isTTY) {
    const own = given.addresses.length === 0 && offered ? `\nThis host has ${offered}.` : '';
    throw new ConfigError(
      `init needs ${flags}, and there is no terminal to ask at. For example:\n` +
        `  mxfallback init --domain example.test --address 192.0.2.10,192.0.2.11${own}`,
    );
  }
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const lines: AsyncIterator<string> = terminal[Symbol.asyncIterator]();
  async function ask<T>(question: string, read: (values: string[]) => T[], offer = ''): Promise<T[]> {
    for (;;) {
      terminal.setPrompt(`${question}${offer && ` [${offer}]`}: `);
      terminal.prompt();
      const line = await lines.next();
      if (line.done) throw new ConfigError('\nNo answer came, so nothing was written.');
      try {
        const values = read([line.value.trim() || offer]);
        if (values.length > 0) return values;
      } catch (error) {
        console.error(messageOf(error).replace(/^--\w+: /, ''));
      }
    }
  }
  try {
    return {
      domains: given.domains.length > 0 ? given.domains : await ask('Mail domains', readDomains),
      addresses:
        given.addresses.length > 0
          ? given.addresses
          : await ask('Addresses for the MX hosts, the primary first', readAddresses, offered),
    };
  } finally {
    terminal.close();
  }
}
