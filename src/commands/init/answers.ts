/** Reads the operator's answers, from flags or from a terminal. */
import { createInterface, type Interface } from 'node:readline';
import { ConfigError, messageOf, quote } from '../../base/errors.js';
import { type Address, parseAddress } from '../../base/net/address.js';
import { parseName } from '../../base/net/name.js';
import { formatCidr, parseCidr } from '../../base/net/ranges.js';
import { wrap } from '../wrap.js';
import { isReachable } from './host.js';
import { byReason, type Proposal } from './proposal.js';

export const words = (values: readonly string[] = []): string[] =>
  values.flatMap((value) => value.split(/[\s,]+/)).filter(Boolean);

export function readDomains(values?: readonly string[]): string[] {
  const names = words(values).map((word) => {
    const name = parseName(word);
    if (name?.includes('.')) return name;
    throw new ConfigError(`--domain: ${quote(word)} is not a mail domain. Write it like "example.test".`);
  });
  return [...new Set(names)];
}

export function readAddresses(values?: readonly string[], flag = '--address'): Address[] {
  return words(values).map((word) => {
    const address = parseAddress(word);
    if (address && isReachable(address)) return address;
    throw new ConfigError(
      `${flag}: ${quote(word)} is not an address that senders can reach. Write it like "192.0.2.10" or ` +
        '"2001:db8::10", without a prefix length.',
    );
  });
}

export function readNetworks(values?: readonly string[]): string[] {
  return words(values).map((word) => {
    const cidr = parseCidr(word);
    if (cidr) return formatCidr(cidr);
    throw new ConfigError(`--local-network: ${quote(word)} is not a network. Write it like "192.0.2.0/24".`);
  });
}

/** Questions go to standard error, which keeps `--json` clean. */
export class Terminal {
  private readonly terminal: Interface = createInterface({ input: process.stdin, output: process.stderr });
  private readonly lines: AsyncIterator<string> = this.terminal[Symbol.asyncIterator]();

  /** An empty line takes the proposal. Where `optional`, the answer may be "none". */
  async ask<T>(
    question: string,
    read: (values: string[]) => T[],
    { taken, left }: Proposal,
    optional = false,
  ): Promise<T[]> {
    for (const line of byReason(left)) console.error(wrap(line, 'Not proposed: ').join('\n'));
    const offer = taken.join(', ');
    for (;;) {
      this.terminal.setPrompt(`${question}${offer && ` [${offer}]`}: `);
      this.terminal.prompt();
      const line = await this.lines.next();
      if (line.done) throw new ConfigError('\nNo answer came, so nothing was written.');
      const answer = line.value.trim() || offer;
      if (optional && /^none$/i.test(answer)) return [];
      try {
        const values = read([answer]);
        if (values.length > 0) return values;
      } catch (error) {
        console.error(messageOf(error).replace(/^--[\w-]+: /, ''));
      }
    }
  }

  close(): void {
    this.terminal.close();
    // Node may go on reading after that, and would then never exit.
    process.stdin.unref();
  }
}
