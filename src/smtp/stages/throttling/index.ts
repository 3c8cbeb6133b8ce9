import type { Config } from '../../../config/schema.js';
import { delimiterOf } from '../delimiter.js';
import type { StagePlan } from '../services.js';
import { counterShares } from './counter-shares.js';
import { cutOffs } from './cut-off.js';
import { limitsStages } from './limits.js';
import { rateStage } from './rate.js';

export { countersFor, type NamedCounter } from './keys.js';

/** The limits come first, so that what they refuse costs no call to the counters. */
export function planThrottling(config: Config): StagePlan {
  const { limits, rate, gate } = config;
  const ownDomains = new Set(config.domains);
  return (services) => [
    ...(limits ? limitsStages(limits, cutOffs(services, gate.rescue_after, config.store_capacity)) : []),
    ...rate.map((rule) =>
      rateStage(rule, services.counters, counterShares(services, rate), delimiterOf(config), ownDomains),
    ),
  ];
}
