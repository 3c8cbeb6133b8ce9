/** The stages that a configuration asks for, in the order in which they run. */
import type { Config } from '../../config/schema.js';
import { planAccess } from './access/index.js';
import { planAuthentication } from './authentication/index.js';
import { delimited, delimiterOf } from './delimiter.js';
import { planEnvelope } from './envelope/index.js';
import { greylistStage } from './greylist.js';
import { lookupShares } from './lookup-shares.js';
import type { StagePlan } from './services.js';
import type { Stage } from './stage.js';
import { planThrottling } from './throttling/index.js';
import { unskippable } from './unskippable.js';

function sharingLookups({ domains: [ownDomain = ''] }: Config, plans: readonly StagePlan[]): StagePlan {
  return (services) => {
    const resolver = lookupShares(services.resolver, services.clock, ownDomain);
    const stages = plans.flatMap((plan) => plan({ ...services, resolver }));
    return stages.map((stage) => unskippable(stage, resolver, services.clock));
  };
}

/**
 * Reads the stages' files, or throws a ConfigError. Access rules come first because they can exempt, SPF
 * before the greylist because it can widen its key, and throttling last so that it counts only what got in.
 */
export function planStages(config: Config, own: readonly Stage[] = []): StagePlan {
  const plans: StagePlan[] = [
    planAccess(config),
    sharingLookups(config, [planEnvelope(config), planAuthentication(config)]),
    (services) => (config.greylist.enabled ? [greylistStage(config, services)] : []),
    () => [...own],
    planThrottling(config),
  ];
  const delimiter = delimiterOf(config);
  return (services) => plans.flatMap((plan) => plan(services)).map((stage) => delimited(stage, delimiter));
}
