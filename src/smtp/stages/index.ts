/** The stages that a configuration asks for, in the order in which they run. */
import type { Config } from '../../config/schema.js';
import { planAccess } from './access/index.js';
import { planAuthentication } from './authentication/index.js';
import { delimited, delimiterOf } from './delimiter.js';
import { planEnvelope } from './envelope/index.js';
import { evidenceStage } from './evidence/stage.js';
import { createGreylist } from './greylist.js';
import { planHeaders } from './headers.js';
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
 * Reads the stages' files, or throws a ConfigError. Access rules come first because they can exempt, SPF and
 * evidence before the greylist because they can widen its key or spare it, and throttling after it so that it
 * counts only what got in. Whom any of them suspects is greylisted last, and the counts are then given back.
 */
export function planStages(config: Config, own: readonly Stage[] = []): StagePlan {
  const before = [
    planAccess(config),
    sharingLookups(config, [planEnvelope(config), planAuthentication(config)]),
    planHeaders(config),
  ];
  const throttling = planThrottling(config);
  const delimiter = delimiterOf(config);
  return (services) => {
    const greylist = config.greylist.enabled ? createGreylist(config, services) : undefined;
    const stages = [
      ...before.flatMap((plan) => plan(services)),
      config.evidence && evidenceStage(config, config.evidence, services),
      greylist?.byVerdict,
      ...own,
      ...throttling(services),
      greylist?.bySuspicion,
    ];
    return stages.flatMap((stage) => (stage ? delimited(stage, delimiter) : []));
  };
}
