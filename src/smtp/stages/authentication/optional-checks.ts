/** The optional checks that the settings ask for, in the order of their results. */
import { createRequire } from 'node:module';
import type { AuthenticationSettings } from '../../../config/sections/authentication.js';
import type { Services } from '../services.js';
import type * as Arc from './arc.js';
import type * as Dkim2 from './dkim2/check.js';
import type { OptionalCheck } from './optional.js';

type Maker = (settings: AuthenticationSettings, services: Services) => OptionalCheck | undefined;

const require = createRequire(import.meta.url);

/** Each loads its code and libraries only if its key is on. */
const MAKERS: readonly Maker[] = [
  ({ dkim2 }, { clock }) =>
    dkim2 ? (require('./dkim2/check.js') as typeof Dkim2).dkim2Check(clock) : undefined,
  ({ arc_sealers: sealers }, { clock }) =>
    sealers.length > 0 ? (require('./arc.js') as typeof Arc).arcCheck(sealers, clock) : undefined,
];

export function optionalChecks(settings: AuthenticationSettings, services: Services): OptionalCheck[] {
  return MAKERS.flatMap((make) => make(settings, services) ?? []);
}
