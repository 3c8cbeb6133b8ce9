/** One run of the worker, as the gate process sees it: its messages, its calls, and whether it still lives. */
import { type ChildProcess, spawn } from 'node:child_process';
import { EventEmitter } from 'node:events';
import type { Duplex } from 'node:stream';
import { fileURLToPath } from 'node:url';
import type { Account } from '../../../base/accounts.js';
import type { Log } from '../../../base/log.js';
import { errorOf, failureOf } from '../failure.js';
import {
  type Answer,
  type Asks,
  BEAT_EVERY,
  type Calls,
  CALLS_FD,
  type FromGate,
  type FromWorker,
  HUNG_AFTER,
} from '../messages.js';
import { withoutInheritance } from './capabilities.js';
import type { KernelService } from './kernel-service.js';
import type { Revisions } from './revisions.js';
import { type Bound, bindFor } from './sockets.js';

const PROGRAM = fileURLToPath(new URL('../worker/main.js', import.meta.url));
/** Reading long lists and a large store holds up the worker's beats. */
const HUNG_WHILE_STARTING = 300_000;
/** Batches of events that the worker has yet to read. Past it they are dropped, and it is told so. */
const MAX_UNREAD = 64;
/** No call has more than 1,000 entries or questions. */
const MAX_CALL = 1 << 20;

type Request = Record<string, unknown>;

export interface Ending {
  /** Whether it stopped as it was asked to. */
  readonly clean: boolean;
  readonly error: Error;
}

export class Worker extends EventEmitter<{ ready: [] }> {
  /** Resolves once it has ended, the gate is open, and its sockets' paths are gone. */
  readonly ended: Promise<Ending>;
  private readonly child: ChildProcess;
  private readonly bound: Bound[] = [];
  private kernel: KernelService | undefined;
  private failure: Error | undefined;
  private ready = false;
  private stopping = false;
  /** Counted in ticks, so that a pause of the whole machine is not taken for a hang. */
  private silence = 0;
  private unread = 0;

  constructor(
    account: Account,
    private readonly revisions: Revisions,
    private readonly log: Log,
  ) {
    super();
    const args = [...process.execArgv, PROGRAM, account.name, String(account.uid), String(account.gid)];
    const env = { ...process.env, HOME: account.home, USER: account.name, LOGNAME: account.name };
    this.child = withoutInheritance(() =>
      spawn(process.execPath, args, { env, stdio: ['ignore', 'inherit', 'inherit', 'ipc', 'pipe'] }),
    );
    this.child.on('message', (message) => this.hear((message ?? {}) as FromWorker));
    this.answerCalls(this.child.stdio[CALLS_FD] as Duplex);
    const watch = setInterval(() => this.watch(), BEAT_EVERY);
    this.ended = new Promise<number | string | null>((resolve) => {
      this.child.on('close', (code, signal) => resolve(code ?? signal));
      this.child.on('error', (error) => (this.failure ??= error));
    }).then(async (status) => {
      clearInterval(watch);
      await this.kernel?.close(this.stopping || !this.ready ? 'remove' : 'keep');
      for (const { unlink } of this.bound) unlink();
      return { clean: status === 0, error: this.failure ?? new Error(`the worker ended with ${status}`) };
    });
  }

  /** False if the message was dropped. */
  readonly tell = (message: FromGate): boolean => {
    const droppable = ['events', 'log', 'missedRefusals'].includes(message.kind);
    if (!this.child.connected || (droppable && this.unread >= MAX_UNREAD)) return false;
    this.unread++;
    this.child.send(message, () => this.unread--);
    return true;
  };

  /** Opens the gate at once, whether or not the worker hears. */
  stop(signal: string): void {
    this.stopping = true;
    this.kernel?.open();
    this.tell({ kind: 'stop', signal });
  }

  private watch(): void {
    const { lease } = this.revisions.inForce.settings.gate;
    const patience = this.stopping
      ? HUNG_AFTER
      : this.ready
        ? Math.max(lease, HUNG_AFTER)
        : HUNG_WHILE_STARTING;
    if ((this.silence += BEAT_EVERY) <= patience) return;
    this.failure ??= new Error(`the worker was silent for ${patience / 1000} s, and was ended`);
    this.child.kill('SIGKILL');
  }

  private hear(message: FromWorker): void {
    this.silence = 0;
    switch (message.kind) {
      case 'ask':
        return void this.answer(message.id, message.name, { ...message.request });
      case 'ready':
        this.ready = true;
        return void this.emit('ready');
      case 'restored':
        return this.kernel?.restored();
      case 'reloaded':
        return this.revisions.accept(message.revision);
      case 'failed':
        return void (this.failure = errorOf({ ...message.failure }));
      default:
    }
  }

  private async answer(id: number, name: keyof Asks, request: Request): Promise<void> {
    try {
      if (name !== 'bind')
        return void this.tell({ kind: 'answer', id, answer: { value: await this.ask(name, request) } });
      const bound = await bindFor(request.socket, this.revisions.inForce.sockets);
      this.bound.push(bound);
      this.child.send({ kind: 'answer', id, answer: {} } satisfies FromGate, bound.handle, bound.close);
    } catch (error) {
      this.tell({ kind: 'answer', id, answer: { failure: failureOf(error) } });
    }
  }

  private async ask(name: Exclude<keyof Asks, 'bind'>, request: Request): Promise<unknown> {
    switch (name) {
      case 'read':
        return (request.anew ? this.revisions.readAnew() : this.revisions.inForce).revision;
      case 'attach': {
        // With it comes the native module, which only the nftables backend needs.
        const { KernelService } = await import('./kernel-service.js');
        this.kernel ??= new KernelService(this.revisions.inForce.settings, this.tell, this.log);
        return this.stopping ? this.kernel.open() : undefined;
      }
      case 'configure':
        return this.attached().configure(this.revisions.find(request.revision).settings, request.lists);
      case 'size':
        return this.attached().size(request.set, request.family);
      case 'decide':
        return this.attached().calls.decide(request);
      case 'drain':
        return this.attached().drain();
      case 'detach':
        return this.attached().close('remove');
    }
  }

  private attached(): KernelService {
    if (!this.kernel) throw new Error('the kernel gate is not in use');
    return this.kernel;
  }

  private call(line: string): Answer {
    try {
      const [name, request] = JSON.parse(line) as [keyof Calls, Request];
      const { calls } = this.attached();
      if (!Object.hasOwn(calls, name)) throw new Error('the gate process knows no such call');
      return { value: calls[name](request) };
    } catch (error) {
      return { failure: failureOf(error) };
    }
  }

  /** The worker waits for each answer, so there is never more than one call to read or answer to write. */
  private answerCalls(socket: Duplex): void {
    let line = '';
    socket.setEncoding('utf8').on('error', () => {});
    socket.on('data', (chunk: string) => {
      line += chunk;
      if (line.length > MAX_CALL || socket.writableLength > 0) return void socket.destroy();
      if (!chunk.endsWith('\n')) return;
      socket.write(`${JSON.stringify(this.call(line))}\n`);
      line = '';
    });
  }
}
