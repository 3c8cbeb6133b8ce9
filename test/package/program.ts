// A user's program. install.test.ts compiles and runs it against the installed package.
import { once } from 'node:events';
import { connect } from 'node:net';
import { Keyv, type KeyvStoreAdapter } from 'keyv';
import winston from 'winston';
import { type Config, defineStage, type KeyvStore, type Log, parseConfig, Sidecar } from 'mxfallback';
import { MilterServer } from 'mxfallback/milter';
import { type Endpoint, PolicyServer } from 'mxfallback/policy';

const config: Config = parseConfig({
  domains: ['example.test'],
  mx: [1, 2].map((n) => ({ name: `mx${n}.example.test`, addresses: [`192.0.2.${n}`] })),
  gate: { backend: 'smtp' },
  allowlist: { providers: [] },
  authentication: {},
});
const quiet = (): void => {};
const log: Log = { error: console.error, warn: quiet, info: quiet, debug: quiet };
const stage = defineStage({
  name: 'own',
  recipient: (session) =>
    session.verdict.result === 'fail' ? { kind: 'objection', reason: 'own', text: 'No' } : undefined,
});
const sidecar = new Sidecar(config, { log, stages: [stage] });
sidecar.once('rotation', ({ live }) => console.log(`live sets: ${live.length}`));
await sidecar.start();
await sidecar.stop();

const logger = winston.createLogger({ level: 'error', transports: [new winston.transports.Console()] });
const stores: KeyvStore[] = [new Keyv(), new Map()];
for (const store of stores) {
  const embedded = new Sidecar(config, { log: logger, store });
  await embedded.start();
  await embedded.stop();
}
export const withAdapter = (store: KeyvStoreAdapter): Sidecar => new Sidecar(config, { log, store });

async function ask(server: PolicyServer | MilterServer, path: string, request: Buffer): Promise<Buffer> {
  const endpoint: Endpoint = { kind: 'unix', path };
  await server.listen(endpoint);
  const socket = connect(path);
  socket.write(request);
  const [reply] = await once(socket, 'data');
  socket.destroy();
  await server.close();
  return reply;
}

const policy = new PolicyServer({ handler: (request) => `PREPEND X-Helo: ${request.helo_name}` });
const request = Buffer.from('request=smtpd_access_policy\nhelo_name=a.test\n\n');
console.log(String(await ask(policy, 'policy.sock', request)).trim());

const milter = new MilterServer({ session: () => ({ rcpt: () => ({ kind: 'tempfail' }) }) });
const negotiation = Buffer.from('0000000d4f00000006000001ff001fffff', 'hex');
console.log(`milter version: ${(await ask(milter, 'milter.sock', negotiation)).readUInt32BE(5)}`);

// Each of these would compile if the types had decayed to `any`.
export function mistakes(): void {
  // @ts-expect-error -- a duration is a number
  config.gate.hold.trim();
  // @ts-expect-error -- a store is not a URL
  new Sidecar(config, { log, store: 'redis://127.0.0.1' });
  // @ts-expect-error -- a transport is not a logger
  new Sidecar(config, { log: new winston.transports.Console() });
  // @ts-expect-error -- an action is text
  new PolicyServer({ handler: () => 450 });
  // @ts-expect-error -- there is no such action
  new MilterServer({ actions: ['addFooter'], session: () => ({}) });
}
