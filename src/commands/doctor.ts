import { dirname, resolve } from 'node:path';
import { parse } from 'smol-toml';
import { loadConfig, parseSettings } from '../config/load.js';
import { type Config, configSchema } from '../config/schema.js';
import { readText } from '../config/text.js';
import { type Examination, examine } from '../doctor/examine.js';
import { messageOf } from '../errors.js';
import { wrap } from '../init/wrap.js';
import { print } from './print.js';

/** Uneven address families are a finding here. Any other mistake in the file ends the command. */
function load(file: string): Config {
  try {
    return loadConfig(file);
  } catch (error) {
    if (!/^[^\n]*the same address families\.$/.test(messageOf(error))) throw error;
    const directory = dirname(resolve(file));
    return { ...parseSettings(configSchema(directory), parse(readText(file)), file), directory };
  }
}

function show({ findings, skipped, warnings, passed }: Examination): string[] {
  const errors = findings.filter(({ severity }) => severity === 'error');
  const others = findings.filter(({ severity }) => severity === 'warning');
  return [
    ...[...errors, ...others].flatMap(({ severity, code, message, mend }) => [
      `${severity}: ${code}`,
      ...wrap(message, '  '),
      ...wrap(mend, '  Mend: '),
      '',
    ]),
    ...skipped.flatMap(({ check, reason, severity }) =>
      wrap(`${check}: ${reason}`, severity === 'warning' ? 'warning: skipped: ' : 'skipped: '),
    ),
    ...(passed.length > 0 ? wrap(passed.join(', '), 'passed: ') : []),
    '',
    `Errors: ${errors.length}. Warnings: ${warnings}. Skipped: ${skipped.length}.`,
  ];
}

export async function doctor(file: string, json: boolean): Promise<void> {
  const examination = await examine(file, load(file));
  print(json, examination, show);
  // A program or a socket that hangs must not keep us past the deadline.
  process.stdout.write('', () => process.exit(examination.ok ? 0 : 1));
}
