// Visits the primary from each source address, then opens and holds connections to `secondary`, so that the
// kernel has verdicts to be read.
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { optionsOf } from './options.js';

export interface Caller {
  client: string;
  port: number;
  server: string;
}

const {
  sources,
  primary,
  secondary,
  each,
  file,
  pause = 0,
} = optionsOf<{
  sources: string[];
  primary: string;
  secondary: string;
  each: number;
  file: string;
  /** Between the two, in milliseconds. */
  pause?: number;
}>();

async function open(localAddress: string, host: string): Promise<Socket> {
  const socket = connect({ host, port: 25, localAddress });
  await once(socket, 'connect');
  return socket.resume();
}

const callers: Caller[] = [];
await Promise.all(
  sources.map(async (client) => {
    await open(client, primary).catch(() => {});
    await sleep(pause);
    for (let count = 0; count < each; count++) {
      callers.push({ client, port: (await open(client, secondary)).localPort!, server: secondary });
    }
  }),
);
writeFileSync(file, JSON.stringify(callers));
console.log('ready');
