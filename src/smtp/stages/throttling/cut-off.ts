/**
 * Postfix counts each recipient that we refuse as an error, and by default hangs up at the twentieth. Then
 * the accepted ones are not delivered either, and every retry ends the same way until the message bounces.
 * So we remember each message that went over a limit until it reaches DATA, and know it when it returns.
 */
import { type Address, ANY_ADDRESS } from '../../../base/net/address.js';
import { hashedKey } from '../../../base/store/store.js';
import { GreylistRecords } from '../greylist-table.js';
import { senderKey } from '../sender-key.js';
import type { Services } from '../services.js';
import type { Eventually, Message, SessionView } from '../stage.js';

const REMEMBER = 3 * 86_400_000;

export interface CutOffs {
  /** For a message that is over a limit: whether it got no further than this at least `delay` ago. */
  isStuck(session: SessionView): Eventually<boolean>;
  reachedData(message: Message): void;
}

/** The client is left out, because a pool retries from any address. Keys are on disk: keep this. */
function keyOf({ sender, recipients }: Message): string {
  const envelope = [senderKey(sender), ...recipients.toSorted()].join('\n');
  return `cut:${hashedKey(envelope)}`;
}

export function cutOffs(
  services: Pick<Services, 'store' | 'clock'>,
  delay: number,
  capacity: number,
): CutOffs {
  // Like the greylist's own, these are times of a first try. The prefix keeps the two apart.
  const firstTries = new GreylistRecords(services, 'cut-off', capacity, REMEMBER);
  const open = new WeakMap<Message, { readonly key: string; stuck: Eventually<boolean> }>();

  async function look(client: Address, key: string): Promise<boolean> {
    const { first } = await firstTries.sight(client, key);
    return first !== undefined && services.clock.now() - first >= delay;
  }

  return {
    isStuck({ message, peer: { client = ANY_ADDRESS[4] } }) {
      // With nobody accepted there is nothing to lose, and the next session starts afresh.
      if (message.recipients.length === 0) return false;
      const known = open.get(message);
      if (known) return known.stuck;
      const key = keyOf(message);
      // The store reports its own faults, and the limit does not rest on it.
      const answer = look(client, key).catch(() => false);
      open.set(message, { key, stuck: answer });
      void answer.then((stuck) => open.set(message, { key, stuck }));
      return answer;
    },
    reachedData(message) {
      const key = open.get(message)?.key;
      if (key) firstTries.table.delete(key).catch(() => undefined);
    },
  };
}
