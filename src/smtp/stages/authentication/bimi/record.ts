/** Reads BIMI's DNS record and the BIMI-Selector field, both of which are tag lists (RFC 6376 3.2). */
import { parseName } from '../../../../base/net/name.js';
import { BimiFailure } from './failure.js';

/** Each must fit on a line of BIMI-Location. */
const MAX_URL = 900;
const MAX_TAG_LIST = 4096;

export interface BimiRecord {
  readonly logo: URL;
  readonly certificate?: URL;
}

export const isBimi = (text: string): boolean => /^\s*v\s*=\s*BIMI1\s*(?:;|$)/.test(text);

function tagsOf(text: string): Map<string, string> | undefined {
  if (text.length > MAX_TAG_LIST || !isBimi(text)) return undefined;
  const tags = new Map<string, string>();
  for (const tag of text.split(';').filter((part) => part.trim())) {
    const [, name, value = ''] = /^([a-z]\w*)\s*=([^]*)$/i.exec(tag.trim()) ?? [];
    if (!name || tags.has(name)) return undefined;
    tags.set(name, value.trim());
  }
  return tags;
}

/** HTTPS, to a host name, with no login. */
export function parseUrl(text: string, base?: URL): URL {
  const url = URL.parse(text, base?.href);
  if (url?.protocol !== 'https:') throw new BimiFailure('a URL is not HTTPS');
  const plain = /^[\w.~:/?#@!$&'*+=%()[\]-]+$/.test(url.href) && url.href.length <= MAX_URL;
  if (!plain || url.username || url.password || !parseName(url.hostname))
    throw new BimiFailure('a URL is not acceptable');
  return url;
}

export function parseRecord(text: string): BimiRecord {
  const tags = tagsOf(text);
  const [logo, certificate] = [tags?.get('l'), tags?.get('a')];
  if (logo === '' && !certificate) throw new BimiFailure('the domain shows no logo', 'declined');
  if (!logo) throw new BimiFailure('the record is not valid');
  return { logo: parseUrl(logo), certificate: certificate ? parseUrl(certificate) : undefined };
}

/** Undefined for a field that cannot be read. */
export function parseSelector(value: string): string | undefined {
  return parseName(`${tagsOf(value)?.get('s') ?? ''}._bimi`)?.replace(/\._bimi$/, '');
}
