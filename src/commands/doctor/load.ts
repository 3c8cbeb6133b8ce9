import { dirname, resolve } from 'node:path';
import { parse } from 'smol-toml';
import { loadConfig, parseSettings } from '../../config/load.js';
import { type Config, configSchema } from '../../config/schema.js';
import { readText } from '../../base/text.js';
import { messageOf } from '../../base/errors.js';

/** Uneven address families are a finding here. Any other mistake in the file ends the command. */
export function loadForDoctor(file: string): Config {
  try {
    return loadConfig(file);
  } catch (error) {
    if (!/^[^\n]*the same address families\.$/.test(messageOf(error))) throw error;
    const directory = dirname(resolve(file));
    return { ...parseSettings(configSchema(directory), parse(readText(file)), file), directory };
  }
}
