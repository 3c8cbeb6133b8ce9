import type { Message } from './stage.js';

/**
 * Makes a function that works something out once for each message. The result is kept on the message, because
 * a WeakMap with so many short-lived keys slows every garbage collection down.
 */
export function oncePerMessage<T>(): (message: Message, work: () => T) => T {
  const key = Symbol();
  return (message, work) => {
    const kept = message as Message & { [key]?: { readonly value: T } };
    return (kept[key] ??= { value: work() }).value;
  };
}
