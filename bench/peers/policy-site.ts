// A site with open connections that have passed the kernel gate, for the policy server to be asked about.
import { join } from 'node:path';
import { addSite, type Lab, type Site } from '../../test/lab/harness/index.js';
import type { LoadOptions, LoadResult } from '../agents/policy-load.js';
import { runAgent, startAgent } from '../lab-run.js';
import { startResolver } from './as-init.js';

const SOURCES = Array.from({ length: 200 }, (_, index) => `198.18.${index}.7`);
const SECONDS = 3;
export const PASS = 'action=PREPEND X-MXFallback: pass; reason=';
/** Only the wait for rescue is short, and no network runs out of its share of the greylist. */
export const GREYLISTING = {
  gate: { backend: 'nftables', rescue_after: '2s' },
  greylist: { delay: '5m' },
  store_capacity: 10_000_000,
};

/**
 * `named` and `nameless` senders fall back, and their nine further connections are known. `new` ones have a name,
 * and only fall back. `rescued` ones have no name, and keep to the primary.
 */
export type Senders = 'named' | 'nameless' | 'new' | 'rescued';

export interface PolicySite extends Site {
  /** To be called once the sidecar is running. */
  call(): Promise<void>;
  load(options: Omit<LoadOptions, 'callers' | 'seconds'>): Promise<LoadResult>;
}

export async function policySite(lab: Lab, disk: string, kind: Senders): Promise<PolicySite> {
  const named = kind === 'named' || kind === 'new';
  const site = await addSite(lab);
  await startResolver(lab, named ? SOURCES : [], ['sender.test. TXT "v=spf1 ip4:203.0.113.0/24 -all"']);
  const senders = await lab.host('senders', { addresses: SOURCES });
  const callers = join(disk, 'callers.json');
  await startAgent(site.host, 'listener', { port: 25 });
  const [primary, secondary] = site.mx.map(({ addresses }) => addresses[0]);
  return {
    ...site,
    call: async () =>
      void (await startAgent(senders, 'callers', {
        sources: SOURCES,
        primary,
        secondary: kind === 'rescued' ? primary : secondary,
        pause: kind === 'rescued' ? 3000 : 0,
        each: kind === 'new' ? 1 : 10,
        file: callers,
      })),
    load: (options) =>
      runAgent(site.host, 'policy-load', {
        ...options,
        callers,
        seconds: SECONDS,
        name: named ? undefined : 'unknown',
      }),
  };
}
