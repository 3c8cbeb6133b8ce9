/** The `store` key and the `[store_tls]` section. */
import { z } from 'zod';
import * as field from '../fields.js';

export interface StoreTls {
  readonly certificate?: string | undefined;
  readonly key?: string | undefined;
  readonly ca?: string | undefined;
  readonly server_name?: string | undefined;
}

export interface StoreUrl {
  readonly url: string;
  /** Without the password, for logs. */
  readonly shown: string;
  readonly database: number;
  /** The `[store_tls]` section, which `parseConfig` puts here. */
  readonly tls?: StoreTls;
}

function isDecodable(text: string): boolean {
  try {
    decodeURIComponent(text);
    return true;
  } catch {
    return false;
  }
}

function parseStoreUrl(text: string): StoreUrl | undefined {
  const url = URL.parse(text.trim().replace(/^valkey/i, 'redis'));
  const digits = /^\/?(\d{0,5})\/?$/.exec(url?.pathname ?? '')?.[1];
  if (!url?.hostname || !/^rediss?:$/.test(url.protocol) || digits === undefined) return undefined;
  // A bare # or ? in the password would make part of it the host and port, which are logged.
  if (url.hash || url.search || ![url.username, url.password].every(isDecodable)) return undefined;
  const database = Number(digits);
  url.pathname = `/${database}`;
  return { url: url.href, shown: `${url.protocol}//${url.host}/${database}`, database };
}

// The error does not quote the value, which may hold a password.
export const storeUrl = z.string().transform((text, context) => {
  const value = parseStoreUrl(text);
  if (value) return value;
  const message =
    'is not a Redis URL. Write it like "redis://:PASSWORD@192.0.2.5:6379/0", or with rediss:// for TLS. ' +
    'In the password, write % as %25, / as %2F, # as %23 and ? as %3F.';
  context.addIssue({ code: 'custom', message });
  return z.NEVER;
});

export function storeTlsSchema(path: z.ZodType<string>): z.ZodType<StoreTls> {
  return field.table({
    certificate: path.optional().describe('Our client certificate, in PEM form, and any chain after it.'),
    key: path
      .optional()
      .describe('Its private key, with no passphrase. Default: in the file of `certificate`.'),
    ca: path
      .optional()
      .describe("The CAs that may sign Redis's certificate. Default: those that Node trusts."),
    server_name: field.name
      .optional()
      .describe("The name that Redis's certificate must hold. Default: the host in `store`."),
  });
}
