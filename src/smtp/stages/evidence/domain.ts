import { createRequire } from 'node:module';
import type * as Tldts from 'tldts';

let tldts: typeof Tldts | undefined;

/** The registered domain of a host name, by the public suffix list, which is loaded when first needed. */
export function domainOf(name: string): string {
  tldts ??= createRequire(import.meta.url)('tldts') as typeof Tldts;
  return tldts.getDomain(name, { allowPrivateDomains: true, extractHostname: false }) ?? name;
}
