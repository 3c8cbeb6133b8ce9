import { ConfigError } from '../../../base/errors.js';

const MAX_PROBLEMS = 20;

/** Collects what is wrong with a zone, so that one run shows more than the first mistake. */
export class Problems {
  private readonly lines: string[] = [];

  /** Throws once there are too many to read. */
  add(where: string, problem: string): void {
    if (this.lines.push(`${where}: ${problem}`) < MAX_PROBLEMS) return;
    this.lines.push(`Stopped after ${MAX_PROBLEMS} problems.`);
    this.throwIfAny();
  }

  throwIfAny(): void {
    if (this.lines.length > 0) throw new ConfigError(this.lines.join('\n'));
  }
}
