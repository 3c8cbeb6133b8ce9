/** The worker's end of the IPC channel to the gate process. */
import type { Socket as Datagrams } from 'node:dgram';
import { EventEmitter } from 'node:events';
import type { Binder } from '../../../base/net/listen.js';
import { valueOf } from '../failure.js';
import type { Answer, Asks, FromGate, FromWorker } from '../messages.js';

export const GONE = 'the gate process has ended';

type Events = { [Message in Exclude<FromGate, { kind: 'answer' }> as Message['kind']]: [Message] };

export class GateLink extends EventEmitter<Events> {
  private readonly waiting = new Map<number, (answer: Answer) => void>();
  private lastId = 0;

  readonly binder: Binder = {
    stream: (socket) => this.ask('bind', { socket }) as Promise<unknown> as Promise<object>,
    datagrams: (at) =>
      this.ask('bind', { socket: { kind: 'udp', ...at } }) as Promise<unknown> as Promise<Datagrams>,
  };

  constructor() {
    super();
    process.on('message', (message: FromGate, handle: unknown) => {
      if (message.kind === 'answer') this.settle(message.id, handle ? { value: handle } : message.answer);
      else (this as EventEmitter).emit(message.kind, message);
    });
    process.on('disconnect', () => this.waiting.forEach((_, id) => this.settleAsGone(id)));
  }

  /** Resolves once it is written, or cannot be. */
  tell(message: FromWorker): Promise<void> {
    return new Promise((resolve) => process.send?.(message, undefined, undefined, () => resolve()));
  }

  async ask<Name extends keyof Asks>(
    name: Name,
    request: Parameters<Asks[Name]>[0],
  ): Promise<ReturnType<Asks[Name]>> {
    const id = ++this.lastId;
    const answer = new Promise<Answer>((resolve) => this.waiting.set(id, resolve));
    if (process.connected) void this.tell({ kind: 'ask', id, name, request });
    else this.settleAsGone(id);
    return valueOf(await answer);
  }

  private settle(id: number, answer: Answer): void {
    this.waiting.get(id)?.(answer);
    this.waiting.delete(id);
  }

  private settleAsGone(id: number): void {
    this.settle(id, { failure: { message: GONE, usage: false } });
  }
}
