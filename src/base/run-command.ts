import { type ChildProcess, spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { closeSync, openSync, unlinkSync, writeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { formatDuration } from './duration.js';

const MAX_STDERR = 2000;

export interface CommandOptions {
  /** Text, or the descriptor of a file that holds it, which is then closed. */
  readonly input: string | number;
  readonly timeout: number;
  readonly cwd?: string;
  readonly env?: Readonly<Record<string, string>>;
  readonly signal?: AbortSignal;
}

/**
 * A nameless file that holds the text. What Node calls a pipe is a socket, which a child cannot open as
 * /dev/stdin, and which nft 1.0.9 refuses. Undefined if no directory has room.
 */
function inputFile(text: string): number | undefined {
  for (const directory of [tmpdir(), '/dev/shm']) {
    const path = join(directory, `mxfallback-${randomUUID()}`);
    let file: number | undefined;
    try {
      file = openSync(path, 'wx+', 0o600);
      unlinkSync(path);
      if (writeSync(file, text, 0) === Buffer.byteLength(text)) return file;
    } catch {
      // The next directory may do.
    }
    if (file !== undefined) closeSync(file);
  }
  return undefined;
}

/** Runs a program to its end. A failure rejects with the start of what it wrote to standard error. */
export function runCommand(
  [program = '', ...args]: readonly string[],
  options: CommandOptions,
): Promise<void> {
  const { input, timeout, cwd, signal } = options;
  return new Promise((resolve, reject) => {
    const env = { ...process.env, ...options.env };
    const file = typeof input === 'number' ? input : inputFile(input);
    let child: ChildProcess;
    try {
      // A process group of its own lets a time-out end a shell's children too.
      child = spawn(program, args, { cwd, env, stdio: [file ?? 'pipe', 'ignore', 'pipe'], detached: true });
    } finally {
      if (file !== undefined) closeSync(file);
    }
    let stderr = '';
    const timer = setTimeout(() => end(`did not finish within ${formatDuration(timeout)}`), timeout);
    function finish(error?: Error): void {
      clearTimeout(timer);
      signal?.removeEventListener('abort', onAbort);
      if (error) reject(error);
      else resolve();
    }
    function end(why: string): void {
      try {
        if (child.pid) process.kill(-child.pid, 'SIGKILL');
      } catch {
        // It has just ended by itself.
      }
      child.stderr?.destroy();
      finish(new Error(`${program} ${why}`));
    }
    function onAbort(): void {
      end('was stopped with the sidecar');
    }
    signal?.addEventListener('abort', onAbort);
    child.stderr?.on('data', (chunk: Buffer) => (stderr = (stderr + chunk.toString()).slice(0, MAX_STDERR)));
    child.on('error', finish);
    child.on('close', (code, killedBy) =>
      finish(
        code === 0 ? undefined : new Error(`${program} ended with ${code ?? killedBy}: ${stderr.trim()}`),
      ),
    );
    // A command may exit without reading its input.
    if (typeof input === 'string') child.stdin?.on('error', () => {}).end(input);
  });
}
