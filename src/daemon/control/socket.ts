/** The control socket, which only its owner and root can open: one line of JSON in, and one out. */
import { once } from 'node:events';
import { closeSync, constants, mkdirSync, openSync } from 'node:fs';
import { connect, createServer, type Socket } from 'node:net';
import { basename, dirname, join } from 'node:path';
import { text as readAll } from 'node:stream/consumers';
import type { Config } from '../../config/schema.js';
import { codeOf, ConfigError, messageOf } from '../../base/errors.js';
import { listen } from '../../base/net/listen.js';
import { type Answers, type Request, requestSchema } from './requests.js';

const MAX_REQUEST = 4096;
const MAX_CONNECTIONS = 16;
/** Reloading long lists into the kernel may take this long. */
const TIMEOUT = 65_000;
/** For commands that change nothing. */
export const QUESTION_TIMEOUT = 20_000;
/** A socket's path holds 103 bytes or more, of which `listen` needs 10 for a name of its own. */
const MAX_PATH = 93;
/** What is left of that after /proc/self/fd/N/. */
const MAX_NAME = 70;

type Reply = { answer: unknown } | { error: string; usage: boolean };
type Place = Pick<Config, 'state_dir' | 'control_socket'>;

/** There is no sidecar to ask, or it does not answer. */
export class NotRunning extends Error {}
/** There may be one, hung or out of reach. */
export class NoAnswer extends NotRunning {}

function socketPath({ state_dir, control_socket }: Place): string {
  return control_socket ?? join(state_dir, 'control.sock');
}

/** A path to the socket that is short enough, until it is released. On Linux, an open directory has one. */
function shortcut(path: string): { path: string; release(): void } {
  if (Buffer.byteLength(path) <= MAX_PATH) return { path, release: () => {} };
  if (process.platform !== 'linux' || Buffer.byteLength(basename(path)) > MAX_NAME) {
    throw new NoAnswer(
      `${path} is too long for a socket. Set control_socket to a shorter path, and restart.`,
    );
  }
  const directory = openSync(dirname(path), constants.O_RDONLY | constants.O_DIRECTORY);
  return { path: `/proc/self/fd/${directory}/${basename(path)}`, release: () => closeSync(directory) };
}

async function reply(line: string, handle: (request: Request) => Promise<unknown>): Promise<Reply> {
  try {
    const request = requestSchema.safeParse(JSON.parse(line));
    if (!request.success) throw new Error('the running sidecar does not know that command. Restart it.');
    return { answer: await handle(request.data) };
  } catch (error) {
    return { error: messageOf(error), usage: error instanceof ConfigError };
  }
}

export async function serveControl(
  place: Place,
  handle: (request: Request) => Promise<unknown>,
): Promise<{ close(): Promise<void> }> {
  const sockets = new Set<Socket>();
  const server = createServer({ allowHalfOpen: true }, (socket) => {
    let input = '';
    sockets.add(socket);
    socket.setEncoding('utf8').setTimeout(TIMEOUT, () => socket.destroy());
    socket.on('error', () => {}).on('close', () => sockets.delete(socket));
    socket.on('data', (chunk: string) => (input += chunk).length > MAX_REQUEST && socket.destroy());
    socket.on('end', () => void reply(input, handle).then((each) => socket.end(`${JSON.stringify(each)}\n`)));
  });
  server.maxConnections = MAX_CONNECTIONS;
  const path = socketPath(place);
  mkdirSync(dirname(path), { recursive: true, mode: 0o750 });
  const way = shortcut(path);
  await listen(server, { kind: 'unix', path: way.path, mode: 0o600 }).catch((cause: unknown) => {
    way.release();
    throw new Error(messageOf(cause).replaceAll(dirname(way.path), dirname(path)), { cause });
  });
  return {
    close: () =>
      new Promise<void>((resolve) => {
        server.close(() => resolve());
        for (const socket of sockets) socket.destroy();
      }).finally(() => way.release()),
  };
}

/** Asks the running sidecar. Throws NotRunning if there is none. */
export async function ask<R extends Request>(
  place: Place,
  request: R,
  timeout = TIMEOUT,
): Promise<Answers[R['command']]> {
  const path = socketPath(place);
  let answer: Reply;
  try {
    const way = shortcut(path);
    const socket = connect({ path: way.path, signal: AbortSignal.timeout(timeout) });
    await once(socket, 'connect').finally(() => way.release());
    answer = JSON.parse(await readAll(socket.end(JSON.stringify(request)))) as Reply;
  } catch (cause) {
    if (cause instanceof NoAnswer) throw cause;
    if (codeOf(cause) === 'EACCES') {
      throw new Error(`this user may not open ${path}. Run this as root, or as the sidecar's user.`, {
        cause,
      });
    }
    if (['ENOENT', 'ECONNREFUSED'].includes(codeOf(cause) ?? '')) {
      throw new NotRunning(`the sidecar is not running (${path}). Start it with the same --config.`, {
        cause,
      });
    }
    throw new NoAnswer(`the sidecar does not answer (${path}). See its log, or restart it.`, { cause });
  }
  if ('error' in answer) throw answer.usage ? new ConfigError(answer.error) : new Error(answer.error);
  return answer.answer as Answers[R['command']];
}
