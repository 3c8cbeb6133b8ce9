/** Connections over time, in steps that widen as the period grows, so that there are never many. */

export const BANDS = ['pass', 'neutral', 'fail', 'primary', 'other'] as const;
export type Band = (typeof BANDS)[number];
export type Counts = Record<Band, number>;

const MAX_STEPS = 96;
/** In seconds. Each divides the next. */
const WIDTHS = [1, 10, 60, 600, 3600, 7200, 21_600, 86_400].map((seconds) => seconds * 1000);

const none = (): Counts => ({ pass: 0, neutral: 0, fail: 0, primary: 0, other: 0 });

export class Timeline {
  width = 1000;
  first = Infinity;
  last = -Infinity;
  private counts = new Map<number, Counts>();

  /** Without a band, it only extends the period. */
  add(at: number, band?: Band): void {
    this.first = Math.min(this.first, at);
    this.last = Math.max(this.last, at);
    while (this.last - this.first > this.width * MAX_STEPS) this.widen();
    if (band) this.step(at)[band]++;
  }

  steps(): (Counts & { readonly at: number })[] {
    const steps = [];
    for (let at = this.floor(this.first); at <= this.last; at += this.width) {
      steps.push({ at, ...(this.counts.get(at) ?? none()) });
    }
    return steps;
  }

  private floor(at: number): number {
    return Math.floor(at / this.width) * this.width;
  }

  private step(at: number): Counts {
    const counts = this.counts.get(this.floor(at)) ?? none();
    this.counts.set(this.floor(at), counts);
    return counts;
  }

  private widen(): void {
    const narrow = this.counts;
    this.counts = new Map();
    this.width = WIDTHS.find((width) => width > this.width) ?? this.width * 2;
    for (const [at, counts] of narrow) for (const band of BANDS) this.step(at)[band] += counts[band];
  }
}
