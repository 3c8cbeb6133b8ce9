/** Everything that a configuration names on disk, read together so that a bad file changes nothing. */
import { tlsOptions } from './cluster/tls.js';
import { type LoadedZones, loadZones } from '../mx/nameserver/load.js';
import { type Lists, loadLists } from '../gate/lists/load.js';
import { planStages } from '../smtp/stages/index.js';
import type { StagePlan } from '../smtp/stages/services.js';
import type { Stage } from '../smtp/stages/stage.js';
import type { Config } from '../config/schema.js';

export interface Loaded {
  readonly config: Config;
  readonly lists: Lists;
  readonly stages: StagePlan;
  readonly zones: LoadedZones;
}

/** Throws a ConfigError that names the file and the line. */
export function loadFiles(config: Config, ownStages: readonly Stage[] = []): Loaded {
  if (config.store) tlsOptions(config.store);
  return {
    config,
    lists: loadLists(config),
    stages: planStages(config, ownStages),
    zones: loadZones(config),
  };
}
