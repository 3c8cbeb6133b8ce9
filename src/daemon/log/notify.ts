/** Tells systemd how the service stands, as sd_notify(3) does. Without systemd it does nothing. */
import { setTimeout as sleep } from 'node:timers/promises';
import { unixDatagrams } from './unix-datagram.js';

const [TRIES, PAUSE] = [100, 50];

/** Rejects if systemd is waiting for the message and cannot be given it. */
export type Notify = (state: 'READY=1' | 'STOPPING=1') => Promise<void>;

/** Takes the socket's name out of `env`, so that no hook or child process speaks for the service. */
export function takeNotifier(env: NodeJS.ProcessEnv = process.env): Notify {
  const name = env.NOTIFY_SOCKET;
  delete env.NOTIFY_SOCKET;
  return async (state) => {
    if (!name) return;
    const socket = unixDatagrams(name.replace(/^@/, '\0'));
    try {
      let outcome = socket.send(state);
      for (let tries = 1; outcome === 'later' && tries < TRIES; tries++) {
        await sleep(PAUSE);
        outcome = socket.send(state);
      }
      if (outcome !== 'sent') throw new Error(`NOTIFY_SOCKET (${name}) does not take ${state}`);
    } finally {
      socket.close();
    }
  };
}
