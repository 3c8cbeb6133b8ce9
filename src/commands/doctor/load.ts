import { inconsistencies, unevenHost } from '../../config/consistency.js';
import { loadConfig, loadKeys } from '../../config/load.js';
import type { Config } from '../../config/schema.js';

/** Uneven address families are a finding here. Any other mistake in the file ends the command. */
export function loadForDoctor(file: string): Config {
  const config = loadKeys(file);
  return unevenHost(config.mx) && inconsistencies(config).length === 1 ? config : loadConfig(file);
}
