/** Errors on their way from one process to the other. */
import { codeOf, ConfigError, messageOf } from '../../base/errors.js';
import type { Answer, Failure } from './messages.js';

export function failureOf(error: unknown): Failure {
  const syscall = (error as NodeJS.ErrnoException | undefined)?.syscall;
  return { message: messageOf(error), usage: error instanceof ConfigError, code: codeOf(error), syscall };
}

export function errorOf({ message, usage, code, syscall }: Failure): Error {
  return usage ? new ConfigError(message) : Object.assign(new Error(message), code && { code, syscall });
}

export function valueOf<T>(answer: Answer): T {
  if ('failure' in answer) throw errorOf(answer.failure);
  return answer.value as T;
}
