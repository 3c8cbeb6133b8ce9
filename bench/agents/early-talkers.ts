// Bots that speak before their turn, each from a new address of 198.18.0.0/16, and must be dropped.
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { optionsOf } from './options.js';

const { target, count, perSecond } = optionsOf<{ target: string; count: number; perSecond: number }>();
const started = performance.now();
let next = 0;

function talk(number: number): Promise<string> {
  return new Promise((resolve) => {
    let heard = '';
    const localAddress = `198.18.${(number >> 7) & 255}.${(number & 127) + 1}`;
    const socket = connect({ host: target, port: 25, localAddress }, () => socket.write('EHLO bot.test\r\n'));
    socket.on('data', (chunk) => (heard += String(chunk)));
    socket.on('error', () => {}).on('close', () => resolve(heard));
  });
}

await Promise.all(
  Array.from({ length: 32 }, async () => {
    for (let number = next++; number < count; number = next++) {
      const ahead = started + (number / perSecond) * 1000 - performance.now();
      if (ahead > 0) await sleep(ahead);
      const heard = await talk(number);
      // The reset that follows the 521 may overtake it, but then the greeting has never been finished.
      if (!heard.startsWith('220-') || heard.includes('\n220 ')) throw new Error(`not turned away: ${heard}`);
    }
  }),
);
console.log(JSON.stringify({ seconds: (performance.now() - started) / 1000 }));
