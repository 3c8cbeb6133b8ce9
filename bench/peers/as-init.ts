// The sidecar as `init` configures it: two processes and `[evidence]`, with a resolver that has every answer at hand.
import { type Lab, RESOLVER, type Site, startUnbound } from '../../test/lab/harness/index.js';
import { serve, type Serving } from '../serve.js';

/** Each of `named` gets a confirmed host name. Any other address has none. */
export async function startResolver(lab: Lab, named: string[] = [], records: string[] = []): Promise<void> {
  const names = named.flatMap((address, index) => [
    `${address.split('.').reverse().join('.')}.in-addr.arpa. PTR out.firm${index}.test.`,
    `out.firm${index}.test. A ${address}`,
  ]);
  const host = await lab.host('resolver', { addresses: [RESOLVER] });
  await startUnbound(host, { records: [...names, ...records] });
}

export const AS_INIT = { evidence: {}, dns: undefined };

export const serveAsInit = (site: Site, disk: string, changes: object = {}): Promise<Serving> =>
  serve(site, disk, { ...AS_INIT, ...changes });
