/**
 * Postfix counts each recipient that we refuse as an error, and by default hangs up at the twentieth. Then
 * the accepted ones are not delivered either, and every retry ends the same way until the message bounces.
 * So we remember each message that went over a limit until it reaches DATA, and know it when it returns.
 */
import { hashedKey } from '../../../base/store/store.js';
import { senderKey } from '../sender-key.js';
import type { Services } from '../services.js';
import type { Eventually, Message } from '../stage.js';

const REMEMBER = 3 * 86_400_000;

export interface CutOffs {
  /** For a message that is over a limit: whether it got no further than this at least `delay` ago. */
  isStuck(message: Message): Eventually<boolean>;
  reachedData(message: Message): void;
}

/** The client is left out, because a pool retries from any address. Keys are on disk: keep this. */
function keyOf({ sender, recipients }: Message): string {
  const envelope = [senderKey(sender), ...recipients.toSorted()].join('\n');
  return `cut:${hashedKey(envelope)}`;
}

export function cutOffs({ store, clock }: Pick<Services, 'store' | 'clock'>, delay: number): CutOffs {
  // Like the greylist's own, these are times of a first try. The prefix keeps the two apart.
  const firstTries = store.table<number>('greylist');
  const open = new WeakMap<Message, { readonly key: string; stuck: Eventually<boolean> }>();

  async function look(key: string): Promise<boolean> {
    const first = await firstTries.get(key);
    if (first === undefined) await firstTries.set(key, clock.now(), REMEMBER);
    return first !== undefined && clock.now() - first >= delay;
  }

  return {
    isStuck(message) {
      // With nobody accepted there is nothing to lose, and the next session starts afresh.
      if (message.recipients.length === 0) return false;
      const known = open.get(message);
      if (known) return known.stuck;
      const key = keyOf(message);
      // The store reports its own faults, and the limit does not rest on it.
      const answer = look(key).catch(() => false);
      open.set(message, { key, stuck: answer });
      void answer.then((stuck) => open.set(message, { key, stuck }));
      return answer;
    },
    reachedData(message) {
      const key = open.get(message)?.key;
      if (key) firstTries.delete(key).catch(() => undefined);
    },
  };
}
