import { ConfigError } from '../../base/errors.js';
import { nameOf, readCapture } from './input.js';
import { ProgressLine } from './progress.js';
import { Replayer } from './replayer.js';
import { hasRoles, type RoleFlags, settingFromFile, settingFromFlags } from './setting.js';
import { output, type OutputOptions } from '../report/output.js';
import { Tally } from '../report/tally.js';
import { DEFAULT_CONFIG } from '../program.js';

export interface ReplayOptions extends OutputOptions, RoleFlags {
  readonly config: string;
}

export async function replay(file: string, options: ReplayOptions): Promise<void> {
  if (hasRoles(options) && options.config !== DEFAULT_CONFIG) {
    throw new ConfigError('give the roles either with --config or as flags, not both.');
  }
  const setting = hasRoles(options) ? settingFromFlags(options) : settingFromFile(options.config);
  const [tally, progress] = [new Tally(), new ProgressLine()];
  const replayer = new Replayer(setting, tally);
  const unread = await readCapture(
    file,
    (frame) => replayer.frame(frame),
    (state) => progress.update(state),
  );
  progress.finish();
  const warnings = [...unread, ...setting.warnings, ...replayer.warnings()];
  await output(tally, { kind: 'capture', name: nameOf(file), warnings }, options);
}
