// The real MTAs' messages: when each arrived, and with which verdict.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Sender } from '../../test/lab/harness/index.js';
import { median } from '../lab-run.js';
import type { Scene } from './scene.js';
import { TIMERS } from './scenarios.js';

const POLL_MS = 100;
/** The MTAs' own retry times are minutes. This stands to `rescue_after` as 6 minutes do to the real one. */
const RETRY_MS = TIMERS.rescueAfter * 1200;

export function verdictOf({ receiver }: Scene, id: string): string | undefined {
  const [message] = receiver.mailbox.messages(id);
  return message && (message.headers('X-MXFallback')[0]?.split('; client')[0] ?? 'without a verdict');
}

export class Outbox {
  private readonly waiting = new Map<string, number>();
  private readonly arrived: { verdict: string; delay: number }[] = [];
  private deadline = Infinity;
  private readonly watching = this.watch();

  constructor(
    private readonly scene: Scene,
    private readonly name: string,
    private readonly mta: Sender,
  ) {}

  async submit(sender?: string): Promise<void> {
    const id = await this.mta.submit({ sender, recipients: this.scene.recipients });
    this.waiting.set(id, performance.now());
  }

  /** Waits for the last messages, for at most three retries. */
  async close(mayWait: boolean): Promise<[met: boolean, text: string][]> {
    this.deadline = performance.now() + 3 * RETRY_MS;
    await this.watching;
    const { name, arrived, waiting } = this;
    const verdicts = [...new Set(arrived.map(({ verdict }) => verdict))].map(
      (verdict) => `${arrived.filter((each) => each.verdict === verdict).length} ${verdict}`,
    );
    const delays = arrived.map(({ delay }) => Number(delay.toFixed(1)));
    const deferred = this.mta.deferrals().length;
    return [
      [
        arrived.length > 0 && waiting.size === 0,
        `${arrived.length} of ${arrived.length + waiting.size} messages from ${name} arrived: ${verdicts.join(', ')}`,
      ],
      [
        arrived.length > 0 && (mayWait || deferred === 0),
        `${name} was put off ${deferred} times${mayWait ? ', as it may be here' : ''}; delay ${median(delays)} s in the median, ${Math.max(...delays)} s at most`,
      ],
    ];
  }

  private async watch(): Promise<void> {
    let flushed = 0;
    while (this.deadline === Infinity || (this.waiting.size > 0 && performance.now() < this.deadline)) {
      await sleep(POLL_MS, undefined, { ref: false });
      const now = performance.now();
      for (const [id, submitted] of this.waiting) {
        const verdict = verdictOf(this.scene, id);
        if (verdict === undefined) continue;
        this.arrived.push({ verdict, delay: (now - submitted) / 1000 });
        this.waiting.delete(id);
      }
      if (now - Math.max(flushed, Math.min(...this.waiting.values())) < RETRY_MS) continue;
      flushed = now;
      await this.mta.flush();
    }
  }
}
