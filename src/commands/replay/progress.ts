/** Progress on standard error: one line that is redrawn on a terminal, and a line now and then elsewhere. */
import { plural } from '../report/notes.js';
import type { Progress } from './input.js';

export class ProgressLine {
  private readonly terminal = process.stderr.isTTY;
  private shown = performance.now();
  private latest: Progress | undefined;

  update(progress: Progress): void {
    this.latest = progress;
    if (performance.now() - this.shown >= (this.terminal ? 200 : 2000)) this.show(this.terminal ? '' : '\n');
  }

  finish(): void {
    this.show('\n');
  }

  private show(end: string): void {
    if (!this.latest) return;
    const { packets, bytes, size } = this.latest;
    const share = size ? ` (${Math.min(100, Math.floor((100 * bytes) / size))}%)` : '';
    const line = `Read ${(bytes / 1e6).toFixed(1)} MB${share}, ${plural(packets, 'packet')}`;
    process.stderr.write(`${this.terminal ? '\r' : ''}${line}${end}`);
    this.shown = performance.now();
  }
}
