import type { Config } from '../../../config/schema.js';
import type { StagePlan } from '../services.js';
import { forgedResultsStage } from './forged.js';
import { optionalChecks } from './optional-checks.js';
import { authenticationStage } from './stage.js';

export function planAuthentication({ authentication: settings }: Config): StagePlan {
  return (services) =>
    settings?.enabled
      ? [
          forgedResultsStage(settings.deadline),
          authenticationStage(settings, services, optionalChecks(settings, services)),
        ]
      : [];
}
