/** The optional checks that the settings ask for, in the order of their results. */
import type { AuthenticationSettings } from '../../../config/sections/authentication.js';
import type { Services } from '../services.js';
import type { OptionalCheck } from './optional.js';

type Maker = (settings: AuthenticationSettings, services: Services) => OptionalCheck | undefined;

/** Each loads its code and libraries only if its key is on. */
const MAKERS: readonly Maker[] = [];

export function optionalChecks(settings: AuthenticationSettings, services: Services): OptionalCheck[] {
  return MAKERS.flatMap((make) => make(settings, services) ?? []);
}
