// A site with 2,000 open connections that have passed the kernel gate, for the policy server to be asked about.
import { join } from 'node:path';
import { addSite, type Lab, type Site } from '../../test/lab/harness/index.js';
import type { LoadOptions, LoadResult } from '../agents/policy-load.js';
import { runAgent, startAgent } from '../lab-run.js';
import { startResolver } from './as-init.js';

const SOURCES = Array.from({ length: 200 }, (_, index) => `198.18.${index}.7`);
const SECONDS = 3;
export const PASS = 'action=PREPEND X-MXFallback: pass; reason=';
export const GREYLIST_ALL = { greylist: { verdicts: ['pass'] } };

export interface PolicySite extends Site {
  /** To be called once the sidecar is running. */
  call(): Promise<void>;
  load(options: Omit<LoadOptions, 'callers' | 'seconds'>): Promise<LoadResult>;
}

export async function policySite(lab: Lab, disk: string): Promise<PolicySite> {
  const site = await addSite(lab);
  await startResolver(lab, SOURCES);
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
        secondary,
        each: 10,
        file: callers,
      })),
    load: (options) => runAgent(site.host, 'policy-load', { ...options, callers, seconds: SECONDS }),
  };
}
