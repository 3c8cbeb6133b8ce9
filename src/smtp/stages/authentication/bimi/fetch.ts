/** Fetches a URL that a sender chose. We resolve each name ourselves, and connect to the address that we checked. */
import { once } from 'node:events';
import type { IncomingMessage } from 'node:http';
import { get, type RequestOptions } from 'node:https';
import type { ConnectionOptions, SecureContext } from 'node:tls';
import { type Address, parseAddress } from '../../../../base/net/address.js';
import type { Cidr } from '../../../../base/net/ranges.js';
import type { Resolver } from '../../../../protocols/dns/resolver.js';
import { BimiFailure } from './failure.js';
import { HTTPS_PORT, mayConnect } from './guard.js';
import { parseUrl } from './record.js';

const MAX_REDIRECTS = 3;
const REDIRECTS = [301, 302, 303, 307, 308];

export interface Route {
  readonly resolver: Resolver;
  readonly networks: readonly Cidr[];
  /** Absent: the roots that Node trusts. */
  readonly secureContext?: SecureContext;
  readonly signal: AbortSignal;
}

/** The first address of each family. */
async function addressesOf(host: string, resolver: Resolver): Promise<Address[]> {
  const answers = await Promise.all([resolver.lookup(host, 'A'), resolver.lookup(host, 'AAAA')]);
  const addresses = answers.flatMap((answer) =>
    answer.kind === 'found' ? (parseAddress(answer.records[0] ?? '') ?? []) : [],
  );
  if (addresses.length > 0) return addresses;
  const failed = answers.some(({ kind }) => kind === 'failed');
  throw new BimiFailure('a host has no address', failed ? 'temperror' : 'fail');
}

async function request(
  url: URL,
  { resolver, networks, secureContext, signal }: Route,
): Promise<IncomingMessage> {
  const [servername, port] = [url.hostname.replace(/\.$/, ''), Number(url.port || HTTPS_PORT)];
  const addresses = await addressesOf(servername, resolver);
  if (!addresses.every((address) => mayConnect(address, port, networks)))
    throw new BimiFailure('an address or port is not public');
  let failure: unknown;
  for (const { text: host } of addresses) {
    signal.throwIfAborted();
    const options: RequestOptions & ConnectionOptions = {
      host,
      port,
      servername,
      path: url.pathname + url.search,
      headers: { host: url.host, 'user-agent': 'mxfallback' },
      agent: false,
      rejectUnauthorized: true,
      secureContext,
      signal,
    };
    try {
      // An error after the response has begun reaches the reader of its body.
      const sent = get(options).on('error', () => undefined);
      return ((await once(sent, 'response', { signal })) as [IncomingMessage])[0];
    } catch (error) {
      failure = error;
    }
  }
  throw failure;
}

async function bodyOf(response: IncomingMessage, maxBytes: number): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of response as AsyncIterable<Buffer>) {
    if ((bytes += chunk.length) > maxBytes) throw new BimiFailure('a file is too large');
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** Rejects only with a `BimiFailure`. */
export async function fetchFile(url: URL, maxBytes: number, route: Route): Promise<Buffer> {
  for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
    let response: IncomingMessage | undefined;
    try {
      response = await request(url, route);
      const { statusCode: status = 0, headers } = response;
      if (status === 200) return await bodyOf(response, maxBytes);
      if (!REDIRECTS.includes(status) || !headers.location)
        throw new BimiFailure(
          `HTTP status ${status}`,
          status >= 500 || status === 429 ? 'temperror' : 'fail',
        );
      url = parseUrl(headers.location, url);
    } catch (error) {
      throw error instanceof BimiFailure ? error : new BimiFailure('a fetch failed', 'temperror');
    } finally {
      response?.destroy();
    }
  }
  throw new BimiFailure('too many redirects');
}
