// What a parser must offer to be fuzzed, and what counts as its failure.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ConfigError } from '../../src/base/errors.js';
import { scratch } from '../../test/fixtures.js';

export interface Target {
  /** Valid inputs, from which all others are made. */
  readonly samples: readonly (string | Buffer)[];
  /** Parses, and asserts what must hold for any input. The result is truthy if the input was taken as valid. */
  run(bytes: Buffer): unknown;
  /** The errors with which the parser refuses an input. By default it never throws. */
  declared?(error: Error): boolean;
  /** CPU seconds for one input, where a short one may rightly ask for much work. */
  readonly patience?: number;
}

export type Targets = Readonly<Record<string, Target>>;

/** Some parsers catch every error and pass its text on, which would hide these. */
const ENGINE_ERROR =
  /Cannot (read|set) propert|Cannot convert|is not (a function|iterable)|Maximum call stack|Invalid (array|string) length|outside buffer bounds|It must be >=/;

export const isConfigError = (error: Error): boolean => error instanceof ConfigError;
export const isPlainError = (error: Error): boolean => error.constructor === Error;

/** Whether the input was taken as valid. Whatever this throws is a finding. */
export async function attempt(target: Target, input: Buffer): Promise<boolean> {
  try {
    return Boolean(await target.run(Buffer.from(input)));
  } catch (error) {
    if (error instanceof Error && target.declared?.(error) && !ENGINE_ERROR.test(error.message)) return false;
    throw error;
  }
}

export const FOLDER: string = process.env.FUZZ_FOLDER ?? scratch();

/** For a parser that takes a path. */
export function saved(name: string, bytes: string | Buffer): string {
  writeFileSync(join(FOLDER, name), bytes);
  return join(FOLDER, name);
}
