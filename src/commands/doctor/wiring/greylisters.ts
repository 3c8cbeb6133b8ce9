/** Another greylister, whose delay comes on top of the gate's and our own. */
import { readdirSync, readFileSync } from 'node:fs';
import { basename } from 'node:path';
import type { Config } from '../../../config/schema.js';
import { finding, type Note, skip } from '../finding.js';
import { type Hook, isOurs, type Service } from '../mta/hook.js';

const NAMES = /gr[ae]y|\bgld\b|\bgrossd?\b/i;
/** Where their packages put them. */
const PORTS: Readonly<Record<string, string>> = {
  10023: 'postgrey',
  60000: 'postgrey',
  2501: 'SQLgrey',
  2525: 'gld',
};

/** The command lines of running programs that are named like a greylister. */
function running(): string[] {
  return readdirSync('/proc')
    .filter((name) => /^\d+$/.test(name))
    .flatMap((pid) => {
      try {
        const words = readFileSync(`/proc/${pid}/cmdline`, 'utf8').split(/[\0 ]/);
        // A script comes after its interpreter and a flag.
        return words.slice(0, 3).some((word) => NAMES.test(basename(word))) ? words.join(' ') : [];
      } catch {
        // It has just ended.
        return [];
      }
    });
}

function greylisterAt({ place, protocol }: Hook, commands: readonly string[]): string | undefined {
  const socket = basename(place.replace(/.*:/, ''));
  const command = commands.find((line) => line.split(/[\s=:/]+/).includes(socket));
  const word = `${command ?? ''} ${place}`.split(/[\s=:/]+/).find((each) => NAMES.test(each));
  return word ?? (protocol === 'policy' ? PORTS[socket] : undefined);
}

/** `spawned` has the lines of master.cf whose programs Postfix starts on demand. */
export function* checkGreylisters(
  config: Config,
  service: Service,
  spawned: readonly string[] = [],
): Generator<Note> {
  const gated = config.gate.backend !== 'none';
  if (!gated && !config.evidence) return;
  const harm = gated
    ? 'a sender that tries only the primary waits for the gate, for our greylist and for that'
    : 'a plausible server still waits for that, and a doubtful host for our greylist too';
  const others = service.hooks.filter((hook) => !isOurs(config, hook));
  const commands = others.length > 0 ? [...running(), ...spawned] : [];
  for (const hook of others) {
    const name = greylisterAt(hook, commands);
    if (name) {
      yield finding(
        'second-greylister',
        config.mode === 'enforce' ? 'error' : 'warning',
        `${service.name} still asks ${name} at ${hook.place}. When we enforce, ${harm}.`,
        'Take it out when you set mode = "enforce". allowlist.files reads postgrey\'s list of clients.',
      );
    } else if (hook.protocol === 'policy') {
      yield skip(`cannot tell whether the policy service at ${hook.place} greylists`, 'note');
    }
  }
}
