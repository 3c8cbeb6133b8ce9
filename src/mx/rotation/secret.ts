/** The rotation's secret: made on first use, and kept as `secret.json` in the state directory. */
import { randomBytes } from 'node:crypto';
import { existsSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { z } from 'zod';
import { readText } from '../../base/text.js';
import { messageOf } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { writeStateFile } from '../../base/state-file.js';

const stored = z.object({ format: z.literal(1), secret: z.string().regex(/^[0-9a-f]{64}$/i) });

export interface Secret {
  readonly key: Buffer;
  /** False if an earlier run may have published other orders, which resolvers still hold. */
  readonly continuous: boolean;
}

export function secretPath(stateDir: string): string {
  return join(stateDir, 'secret.json');
}

export function readSecret(stateDir: string): Buffer | undefined {
  try {
    return Buffer.from(stored.parse(JSON.parse(readText(secretPath(stateDir)))).secret, 'hex');
  } catch {
    return undefined;
  }
}

/** Never throws: without a secret there would be no MX records, and no mail. */
export function loadSecret(stateDir: string, log: Log): Secret {
  const kept = readSecret(stateDir);
  if (kept) return { key: kept, continuous: true };
  const file = secretPath(stateDir);
  const key = randomBytes(32);
  const damaged = existsSync(file);
  if (damaged) log.error('the secret is damaged or unreadable; set aside, and a new one made', { file });
  return { key, continuous: keepSecret(stateDir, key, log, damaged) && !damaged };
}

/** False, with the cause logged, if it could not be written. */
export function keepSecret(stateDir: string, key: Buffer, log: Log, setAside = false): boolean {
  const file = secretPath(stateDir);
  try {
    if (setAside) renameSync(file, `${file}.damaged`);
    writeStateFile(file, JSON.stringify({ format: 1, secret: key.toString('hex') }), 0o600);
    return true;
  } catch (error) {
    log.error('cannot keep the secret; make state_dir writable', { file, error: messageOf(error) });
    return false;
  }
}
