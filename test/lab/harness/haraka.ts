// Haraka from npm as a sender, with its outbound defaults. It relays for loopback, where alone it listens.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { submitByCurl } from './curl.js';
import type { Host } from './host.js';
import { npmPackage } from './npm.js';
import { linesMatching, type Sender } from './sender.js';

const HOME = '/var/lib/haraka';
const PORT = 2525;
const RELAY = 'exports.hook_connect = (next, connection) => { connection.relaying = true; next(); };\n';

export async function startHaraka(host: Host): Promise<Sender> {
  const [haraka] = await Promise.all([npmPackage('Haraka', '3.3.4'), host.install('curl')]);
  host.writeFile(`${HOME}/config/connection.ini`, readFileSync(join(haraka, 'config/connection.ini')));
  host.writeFile(`${HOME}/config/smtp.ini`, `listen=127.0.0.1:${PORT}\nnodes=0\n`);
  host.writeFile(`${HOME}/config/me`, `${host.name}\n`);
  host.writeFile(`${HOME}/config/plugins`, 'lab_relay\n');
  host.writeFile(`${HOME}/plugins/lab_relay.js`, RELAY);
  const daemon = host.spawn([process.execPath, join(haraka, 'haraka.js')], {
    name: 'haraka',
    env: { HARAKA: HOME },
  });
  await host.waitForPort(PORT, daemon);
  return {
    host,
    submit: (mail) => submitByCurl(host, [`smtp://127.0.0.1:${PORT}/${host.name}`], mail),
    deferrals: () => linesMatching(daemon.log, /Temp failing/),
    flush: () => daemon.signal('SIGHUP'),
  };
}
