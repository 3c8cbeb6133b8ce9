/** This process's Linux capabilities. See capabilities(7). */
import { existsSync, readFileSync } from 'node:fs';

const STATUS = '/proc/self/status';

export type CapabilitySets = Readonly<Record<'inheritable' | 'permitted' | 'effective' | 'ambient', bigint>>;

/** Undefined on a system that has none. */
export function capabilitySets(): CapabilitySets | undefined {
  if (process.platform !== 'linux' || !existsSync(STATUS)) return undefined;
  const status = readFileSync(STATUS, 'utf8');
  const set = (name: string): bigint =>
    BigInt(`0x${new RegExp(`^Cap${name}:\\s*(\\w+)`, 'm').exec(status)?.[1] ?? 0}`);
  return { inheritable: set('Inh'), permitted: set('Prm'), effective: set('Eff'), ambient: set('Amb') };
}
