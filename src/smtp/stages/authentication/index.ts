import { createRequire } from 'node:module';
import type { Config } from '../../../config/schema.js';
import type { StagePlan } from '../services.js';
import type * as Bimi from './bimi/index.js';
import { forgedResultsStage } from './forged.js';
import { optionalChecks } from './optional-checks.js';
import { authenticationStage } from './stage.js';

const require = createRequire(import.meta.url);

export function planAuthentication({ authentication: settings }: Config): StagePlan {
  if (!settings?.enabled) return () => [];
  const bimi = settings.bimi ? [(require('./bimi/index.js') as typeof Bimi).planBimi(settings)] : [];
  return (services) => [
    forgedResultsStage(settings.deadline),
    authenticationStage(settings, services, [
      ...optionalChecks(settings, services),
      ...bimi.map((make) => make(services)),
    ]),
  ];
}
