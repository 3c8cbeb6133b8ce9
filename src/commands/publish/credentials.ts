/** Credentials, from a file or else the environment. No error here quotes a line or a value. */
import { ConfigError } from '../../base/errors.js';
import { readText } from '../../base/text.js';

export interface Source {
  readonly credentials?: string;
  readonly profile?: string;
}

export interface AwsKeys {
  readonly accessKeyId: string;
  readonly secretAccessKey: string;
  readonly sessionToken?: string;
}

type Entry = readonly [name: string, value: string];
type Environment = Readonly<Record<string, string | undefined>>;

/** The name of a value that stands alone on its line. */
const BARE = '';

const plainName = (name: string): string => name.toLowerCase().replace(/[^a-z]/g, '');
const unquoted = (text: string): string => text.trim().replace(/^["'“‘]\s*(.*?)\s*["'”’]$/, '$1');

/** The table that the AWS console offers for download, also as a spreadsheet saves it. */
function tableEntries(lines: readonly string[]): Entry[] | undefined {
  const rows = lines.map((line) => line.split(/[,;\t]/).map(unquoted)).filter((row) => row.some(Boolean));
  const at = rows.findIndex((row) => row.length > 1 && row.map(plainName).includes('accesskeyid'));
  const names = rows[at]?.map(plainName);
  return names && rows.slice(at + 1).flatMap((row) => names.map((name, i): Entry => [name, row[i] ?? '']));
}

/** Lines of `NAME=value`, perhaps under a `[profile]`, or a table, or a value alone. */
function entriesOf(text: string, profile?: string): Entry[] {
  const lines = text.split('\n').filter((line) => !/^\s*(?:#|;(?!\S*;)|$)/.test(line));
  const table = profile === undefined && tableEntries(lines);
  if (table) return table;
  const entries: Entry[] = [];
  let section = 'default';
  for (const written of text.split('\n')) {
    const line = written.replace(/(?:^|\s)[#;].*/, '').trim();
    const heading = /^\[(.*)\]$/.exec(line)?.[1];
    if (heading !== undefined)
      section = heading
        .trim()
        .replace(/^profile\s+/i, '')
        .toLowerCase();
    else if (line && section === (profile?.toLowerCase() ?? 'default')) {
      const [, name = BARE, value = line] = /^(?:export\s+)?([\w-]+)\s*[=:](.*)$/i.exec(line) ?? [];
      entries.push([plainName(name), unquoted(value)]);
    }
  }
  return entries;
}

class Credentials {
  private readonly entries: readonly Entry[];
  private readonly where: string;
  private readonly fromFile: boolean;

  constructor(
    { credentials: file, profile }: Source,
    private readonly env: Environment,
  ) {
    if (file === undefined && profile !== undefined)
      throw new ConfigError('--profile names a section of a file. Name the file with --credentials.');
    this.fromFile = file !== undefined;
    this.entries = file === undefined ? [] : entriesOf(readText(file), profile);
    this.where = file === undefined ? 'the environment' : profile ? `${file}, under [${profile}],` : file;
  }

  /** A file may also use one of the `others` for the variable's name. */
  optional(variable: string, ...others: string[]): string | undefined {
    const names = [variable, ...others].map(plainName);
    const found = this.fromFile
      ? this.entries.filter(([name]) => names.includes(name)).map(([, value]) => value)
      : [unquoted(this.env[variable] ?? '')];
    const [value, second] = new Set(found.filter(Boolean));
    if (second) throw new ConfigError(`${this.where} has more than one ${variable}. Keep one.`);
    if (value && !/^[\w+/=.~-]{16,8192}$/.test(value))
      throw new ConfigError(
        `${this.where} has a value for ${variable} that is cut short or has stray characters. Copy it again.`,
      );
    return value;
  }

  required(variable: string, ...others: string[]): string {
    const value = this.optional(variable, ...others);
    if (value) return value;
    const mend = this.fromFile ? `Add a line "${variable}=…".` : 'Set it, or name a file with --credentials.';
    throw new ConfigError(`${this.where} has no ${variable}. ${mend}`);
  }
}

export function cloudflareToken(source: Source, env: Environment): string {
  // As certbot, lego and acme.sh call it.
  const others = ['dns_cloudflare_api_token', 'CF_DNS_API_TOKEN', 'CF_API_TOKEN', 'CF_Token', BARE];
  return new Credentials(source, env).required('CLOUDFLARE_API_TOKEN', ...others);
}

export function awsKeys(source: Source, env: Environment): AwsKeys {
  const credentials = new Credentials(source, env);
  return {
    accessKeyId: credentials.required('AWS_ACCESS_KEY_ID', 'Access key ID'),
    secretAccessKey: credentials.required('AWS_SECRET_ACCESS_KEY', 'Secret access key'),
    sessionToken: credentials.optional('AWS_SESSION_TOKEN'),
  };
}
