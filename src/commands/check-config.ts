import { cautions } from '../config/consistency.js';
import { formatDuration } from '../base/duration.js';
import { loadFiles } from '../daemon/files.js';
import { loadConfig } from '../config/load.js';
import { checkFiles } from './doctor/service/check.js';
import { ConfigError } from '../base/errors.js';

/** Reads everything that `serve` would, also as the user that it runs as, and changes nothing. */
export function checkConfig(file: string, json: boolean): void {
  const config = loadConfig(file);
  const { lists, zones } = loadFiles(config);
  const notes = [...cautions(config), ...lists.notes, ...zones.notes];
  const problems: string[] = [];
  for (const note of checkFiles({ file, config, reread: () => loadConfig(file) }, true)) {
    if ('skipped' in note) notes.push(`not checked: ${note.skipped}`);
    else (note.severity === 'error' ? problems : notes).push(`${note.message} ${note.mend}`);
  }
  if (problems.length > 0) throw new ConfigError(problems.map((each) => `${file}: ${each}`).join('\n'));
  const { domains, mode, preset, gate, mx, rotation } = config;
  const hosts = mx.map(({ name, addresses }) => ({ name, addresses: addresses.map(({ text }) => text) }));
  if (json) {
    const groups = rotation?.groups ?? 1;
    console.log(
      JSON.stringify({ ok: true, domains, mode, preset, backend: gate.backend, groups, mx: hosts, notes }),
    );
    return;
  }
  for (const note of notes) console.log(note);
  const turning = rotation
    ? `${rotation.groups} groups, each for ${formatDuration(rotation.interval)}`
    : 'no rotation';
  console.log(
    `${file} is valid: ${domains.join(', ')}; ${mx.length} MX host${mx.length === 1 ? '' : 's'}, ${turning}; ${mode} ${gate.backend === 'none' ? 'with no gate' : `on ${gate.backend}`}.`,
  );
}
