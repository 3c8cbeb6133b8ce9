/** Requests to a provider's API: spaced out, tried again where that can help, and all within one deadline. */
import { setTimeout as sleep } from 'node:timers/promises';
import { ConfigError, messageOf } from '../../base/errors.js';
import { parseAddress } from '../../base/net/address.js';
import { selfAndParents } from '../../base/net/mailbox.js';
import { readBounded, type RecordSet } from './input.js';

const BACK_OFF = { first: 250, longest: 8000 } as const;
export const MAX_PAGES = 100;

export interface Provider {
  /** What must not show in an error, should the API repeat it. */
  readonly secrets: readonly string[];
  /** Replaces all the sets in one request. */
  replace(domain: string, sets: readonly RecordSet[]): Promise<void>;
}

export interface Answer {
  readonly status: number;
  readonly text: string;
}

/** A failure that may be over at the next try. */
export class Transient extends Error {}

export function parseEndpoint(text: string): string {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  const local = /^(?:127\.|::1$)/.test(parseAddress(url?.hostname ?? '')?.text ?? '');
  const safe = url?.protocol === 'https:' || (url?.protocol === 'http:' && local);
  if (!url || !safe || url.username || url.password || url.search)
    throw new ConfigError(
      '--endpoint must be an https URL with no login or query. http is only for a loopback address.',
    );
  return `${url.origin}${url.pathname.replace(/\/+$/, '')}`;
}

export class Api {
  private nextTurn = 0;
  /** Set by Retry-After. It holds for the account, and so for the other domains' requests too. */
  private barredUntil = 0;

  /** `deadline` is on the clock of `performance.now()`, and `spacing` is the least time between requests. */
  constructor(
    readonly endpoint: string,
    private readonly deadline: number,
    private readonly spacing: number,
  ) {}

  async send(url: string, request: RequestInit): Promise<Answer> {
    await this.turn();
    const signal = AbortSignal.timeout(Math.max(1, Math.floor(this.deadline - performance.now())));
    try {
      // A redirect would take the credentials elsewhere.
      const { status, headers, body } = await fetch(url, { ...request, redirect: 'manual', signal });
      const wait = Number(headers.get('retry-after')) * 1000;
      if (wait > 0) this.barredUntil = Math.max(this.barredUntil, performance.now() + wait);
      return { status, text: body ? await readBounded(body, 'the answer') : '' };
    } catch (error) {
      if (signal.aborted)
        throw new Error(`${this.endpoint} did not answer within publish.timeout`, { cause: error });
      const cause = error instanceof Error && error.cause ? error.cause : error;
      throw new Transient(`no answer from ${this.endpoint}: ${messageOf(cause)}`, { cause: error });
    }
  }

  /** Exponential back-off, with jitter so that several nodes do not return together. */
  async retrying<T>(attempt: () => Promise<T>): Promise<T> {
    for (let pause: number = BACK_OFF.first; ; pause = Math.min(pause * 2, BACK_OFF.longest)) {
      try {
        return await attempt();
      } catch (error) {
        if (!(error instanceof Transient)) throw error;
        const wait = pause * (0.5 + Math.random() / 2);
        if (performance.now() + wait + BACK_OFF.first >= this.deadline)
          throw new Error(`${error.message} (tried until publish.timeout)`, { cause: error });
        await sleep(wait);
      }
    }
  }

  private async turn(): Promise<void> {
    for (;;) {
      const [now, turn] = [performance.now(), Math.max(this.nextTurn, this.barredUntil)];
      if (this.barredUntil >= this.deadline) {
        const seconds = Math.ceil((this.barredUntil - now) / 1000);
        throw new Error(
          `the API's rate limit asks for a wait of ${seconds} s, which is past publish.timeout`,
        );
      }
      if (Math.max(now, turn) >= this.deadline) throw new Error('publish.timeout ran out. Raise it.');
      if (now >= turn) return void (this.nextTurn = now + this.spacing);
      await sleep(turn - now);
    }
  }
}

/** Finds the id of the nearest zone at or above a domain, and asks about each name once. */
export function zoneFinder(
  zoneCalled: (name: string) => Promise<string | undefined>,
  mend: string,
): (domain: string) => Promise<string> {
  const asked = new Map<string, Promise<string | undefined>>();
  return async (domain) => {
    for (const name of selfAndParents(domain)) {
      if (name !== domain && !name.includes('.')) break;
      if (!asked.has(name)) asked.set(name, zoneCalled(name));
      const id = await asked.get(name);
      if (id) return id;
    }
    throw new Error(`no zone holds it. ${mend}`);
  };
}
