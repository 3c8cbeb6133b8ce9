/** A TSIG key in the configuration. No message here quotes a value, since any may be a misplaced secret. */
import { createSecretKey } from 'node:crypto';
import { z } from 'zod';
import * as field from '../fields.js';
import { decodeBase64, readText } from '../../base/text.js';
import { ConfigError } from '../../base/errors.js';
import { parseName } from '../../base/net/name.js';
import { TSIG_ALGORITHMS, type TsigKey } from '../../protocols/dns/tsig.js';

interface WrittenKey {
  readonly name?: string | undefined;
  readonly algorithm?: string | undefined;
  readonly secret?: string | undefined;
}

function toKey(written: WrittenKey, source = ''): TsigKey {
  const refuse = (problem: string): never => {
    throw new ConfigError(`${source}${problem}`);
  };
  const algorithm = (written.algorithm ?? 'hmac-sha256').toLowerCase().replace(/\.$/, '');
  return {
    name: parseName(written.name ?? '') ?? refuse('needs a name, such as "transfer-key", as on the server.'),
    algorithm:
      TSIG_ALGORITHMS.find((known) => known === algorithm) ??
      refuse(`has an algorithm that is not supported. Use one of ${TSIG_ALGORITHMS.join(', ')}.`),
    secret: createSecretKey(
      decodeBase64((written.secret ?? '').replace(/\s/g, '')) ??
        refuse('needs a secret in base64. Copy it whole from the server, or make one with tsig-keygen.'),
    ),
  };
}

/** The `key` statements of a file in BIND's syntax. */
function parseKeyFile(text: string): WrittenKey[] {
  // A quoted secret may hold two slashes, so strings are matched first.
  const bare = text.replace(/("[^"]*")|(?:#|\/\/).*|\/\*[^]*?\*\//g, (_, quoted?: string) => quoted ?? ' ');
  return [...bare.matchAll(/\bkey\s+"?([^\s"{]+)"?\s*\{([^{}]*)\}/gi)].map(([, name, body = '']) => ({
    name,
    algorithm: /\balgorithm\s+"?([^\s";]+)/i.exec(body)?.[1],
    secret: /\bsecret\s+"?([^";]+)/i.exec(body)?.[1],
  }));
}

function readKey(file: string, name: string | undefined): TsigKey {
  let text: string;
  try {
    text = readText(file);
  } catch (error) {
    throw new ConfigError(`names the file ${(error as Error).message}`);
  }
  const [key, another] = parseKeyFile(text).filter(
    (written) => name === undefined || parseName(written.name ?? '') === parseName(name),
  );
  const source = `names the file ${file}, `;
  if (another) throw new ConfigError(`${source}which holds several keys. Choose one with name.`);
  if (key) return toKey(key, `${source}whose key `);
  const which = name === undefined ? '' : ' of that name';
  throw new ConfigError(`${source}which holds no key${which}. Write one with tsig-keygen.`);
}

/** `{ file = "transfer.key" }`, or `{ name = "…", secret = "…" }`. The file is read with the configuration. */
export function tsigKey(path: z.ZodType<string, string>): z.ZodType<TsigKey> {
  return field
    .table({
      file: path.optional().describe('A key file as `tsig-keygen` writes it.'),
      name: field.text.optional().describe("The key's name. With `file`, it chooses among several keys."),
      algorithm: field.text
        .optional()
        .describe('`hmac-sha256` by default. Also `hmac-sha1`, `-sha224`, `-sha384` and `-sha512`.'),
      secret: field.text.optional().describe('The secret, in base64.'),
    })
    .transform(({ file, ...written }, context) => {
      try {
        if (file === undefined) return toKey(written);
        if (written.secret === undefined && written.algorithm === undefined)
          return readKey(file, written.name);
        throw new ConfigError('has a file, and also a secret or an algorithm. Keep one or the other.');
      } catch (error) {
        if (!(error instanceof ConfigError)) throw error;
        context.addIssue({ code: 'custom', message: error.message });
        return z.NEVER;
      }
    });
}
