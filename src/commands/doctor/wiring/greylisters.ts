/** Another greylister, whose delay comes on top of the gate's and our own. */
import { readdirSync, readFileSync } from 'node:fs';
import { basename } from 'node:path';
import type { Config } from '../../../config/schema.js';
import { verdictOf } from '../../../base/verdict.js';
import { greylistCovers } from '../../../smtp/stages/greylist.js';
import { finding, type Note, skip } from '../finding.js';
import { type Hook, isOurs, type Service } from '../mta/hook.js';
import { type Postfix, titleOf } from '../mta/postfix.js';

/** Set in each server from which `connect` has taken postgrey out. */
export const REPLACES_POSTGREY = 'mxfallback_replaces_postgrey';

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

export const isPostgrey = (hook: Hook): boolean =>
  hook.protocol === 'policy' && /postgrey/i.test(greylisterAt(hook, running()) ?? '');

/** Whether, when we enforce, a stranger has anything of ours to get past. */
function holdsStrangers({ gate, greylist, evidence }: Config): boolean {
  if (gate.backend !== 'none') return true;
  return greylist.enabled && (evidence !== undefined || greylistCovers(greylist, verdictOf('unseen')));
}

/** Why the site's own greylister is still needed. `connect` goes by this too. */
export function whyKeepGreylister(config: Config): string | undefined {
  if (!holdsStrangers(config)) return 'this configuration has no gate, and greylists no stranger';
  if (config.mode === 'enforce') return undefined;
  return 'in observe mode mxfallback holds no spam back. Run "mxfallback connect" again when you enforce';
}

export function* checkTakenOut(config: Config, { servers }: Postfix): Generator<Note> {
  const why = whyKeepGreylister(config);
  for (const server of servers.filter(({ setting }) => why && setting(REPLACES_POSTGREY))) {
    yield finding(
      'greylister-missing',
      'warning',
      `postgrey was taken out of ${titleOf(server)}, and with this configuration nothing holds spam back in its place.`,
      'Start postgrey, and run "mxfallback connect" to put it back.',
    );
  }
}

/** `spawned` has the lines of master.cf whose programs Postfix starts on demand. */
export function* checkGreylisters(
  config: Config,
  service: Service,
  spawned: readonly string[] = [],
): Generator<Note> {
  if (!holdsStrangers(config)) return;
  const harm =
    config.gate.backend === 'none'
      ? 'a plausible server still waits for that, and a doubtful host for our greylist too'
      : 'a sender that tries only the primary waits for the gate, for our greylist and for that';
  const others = service.hooks.filter((hook) => !isOurs(config, hook));
  const commands = others.length > 0 ? [...running(), ...spawned] : [];
  for (const hook of others) {
    const name = greylisterAt(hook, commands);
    if (name) {
      const mend = /postgrey/i.test(name) ? 'Run "mxfallback connect" to take it out' : 'Take it out';
      yield finding(
        'second-greylister',
        config.mode === 'enforce' ? 'error' : 'warning',
        `${service.name} still asks ${name} at ${hook.place}. When we enforce, ${harm}.`,
        config.mode === 'enforce' ? `${mend}.` : `Keep it while you observe. ${mend} once you enforce.`,
      );
    } else if (hook.protocol === 'policy') {
      yield skip(`cannot tell whether the policy service at ${hook.place} greylists`, 'note');
    }
  }
}
