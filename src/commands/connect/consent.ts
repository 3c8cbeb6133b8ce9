/** Shows a change, and gets leave to make it. */
import { createInterface } from 'node:readline/promises';
import { ConfigError } from '../../base/errors.js';
import { print } from '../print.js';
import type { Options } from '../program.js';
import { wrap } from '../wrap.js';
import { type Change, showChanges } from './settings.js';

export interface ChangeOptions extends Options {
  readonly yes?: boolean;
  readonly dryRun?: boolean;
}

export interface Plan {
  readonly changes: readonly Change[];
  readonly notes: readonly string[];
}

export async function agrees({ yes, json }: ChangeOptions, question: string): Promise<boolean> {
  if (yes) return true;
  if (json || !process.stdin.isTTY) {
    throw new ConfigError(
      'Nothing was changed: there is no terminal to ask on. Add --yes, or --dry-run to only look.',
    );
  }
  const terminal = createInterface({ input: process.stdin.ref(), output: process.stderr });
  const answer = await new Promise<string>((done) => {
    terminal.once('close', () => done(''));
    terminal.question(`${question} [y/N] `).then(done, () => done(''));
  });
  terminal.close();
  // Node may go on reading after that, and would then never exit.
  process.stdin.unref();
  return /^y(es)?$/i.test(answer.trim());
}

/** `make` returns what to say of its work. */
export async function offer(
  options: ChangeOptions,
  plan: Plan,
  idle: string,
  make: () => Promise<string[]>,
): Promise<void> {
  const shown = [...showChanges(plan.changes), ...plan.notes.flatMap((note) => wrap(note))];
  if (!options.json && shown.length > 0) console.log(shown.join('\n'));
  const end = (changed: boolean, done: string[]): void =>
    print(options.json, { ...plan, changed, done }, () => done.flatMap((line) => wrap(line)));
  if (plan.changes.length === 0) return end(false, [idle]);
  if (options.dryRun) return end(false, ['Nothing was changed: this was a dry run.']);
  if (!(await agrees(options, 'Make this change?'))) throw new Error('Nothing was changed.');
  end(true, await make());
}

export function outcome(running: boolean, addresses: readonly string[]): string {
  if (!running) return 'Postfix is not running, so no dialogue was held. Run "mxfallback doctor" once it is.';
  if (addresses.length === 0)
    return 'Postfix was reloaded. It greeted nobody before the change, so no dialogue was held.';
  return `Postfix was reloaded, and answers at ${addresses.join(', ')} as before.`;
}
