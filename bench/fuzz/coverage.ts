// Which of our code has run, by V8's own block counters. Jazzer.js would do more, but its engine needs
// glibc 2.38 or a compiler, and Debian 12 has 2.36.
import { type Profiler, Session } from 'node:inspector';

const OURS = /\/(src\/|bench\/fuzz\/planted)/;

export class Coverage {
  private readonly session = new Session();
  /** For each function, which of its characters have run. */
  private readonly seen = new Map<string, Uint8Array>();
  readonly files = new Set<string>();

  /** Only code that is loaded after this is counted. */
  constructor() {
    this.session.connect();
    this.session.post('Profiler.enable');
    this.session.post('Profiler.startPreciseCoverage', { callCount: true, detailed: true });
  }

  /** Whether anything new has run since the last call. With `keep`, it is new no longer. */
  grew(keep: boolean): boolean {
    let scripts: Profiler.ScriptCoverage[] = [];
    // Within one thread, the answer comes before `post` returns.
    this.session.post('Profiler.takePreciseCoverage', (error, taken) => {
      if (error) throw error;
      scripts = taken.result.filter(({ url }) => OURS.test(url) && !url.includes('/node_modules/'));
    });
    let grew = false;
    for (const { url, functions } of scripts) {
      for (const { ranges } of functions) {
        const { startOffset: start, endOffset: end, count } = ranges[0]!;
        if (count === 0) continue;
        const ran = new Uint8Array(end - start);
        // An inner range follows the one that holds it.
        for (const each of ranges)
          ran.fill(each.count && 1, each.startOffset - start, each.endOffset - start);
        const key = `${url} ${start} ${end}`;
        const before = this.seen.get(key) ?? new Uint8Array(ran.length);
        if (ran.every((bit, at) => bit <= before[at]!)) continue;
        grew = true;
        if (!keep) continue;
        this.seen.set(
          key,
          ran.map((bit, at) => bit | before[at]!),
        );
        this.files.add(url);
      }
    }
    return grew;
  }
}
