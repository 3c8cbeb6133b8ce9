// Every target, with the module that has it. A process loads only its own, which keeps the counters few.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import type { Target, Targets } from './target.js';

export interface Listed {
  readonly name: string;
  readonly module: string;
  readonly target: Target;
}

export async function targetsIn(file: string): Promise<Listed[]> {
  const module = join(import.meta.dirname, file);
  const { targets } = (await import(module)) as { targets: Targets };
  return Object.entries(targets).map(([name, target]) => ({ name, module, target }));
}

export async function allTargets(): Promise<Listed[]> {
  const files = readdirSync(join(import.meta.dirname, 'targets')).sort();
  return (await Promise.all(files.map((file) => targetsIn(`targets/${file}`)))).flat();
}
