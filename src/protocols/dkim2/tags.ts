/** What DKIM2's fields and DNS records are made of. Text is Latin-1 here, so that a character is a byte. */

/** Its message is ours alone: it has none of a sender's text. */
export class Malformed extends Error {}

/** No signature covers white space, so none may change what a field means. */
export function withoutSpace(text: string): string {
  return text.replace(/\r\n|[ \t]+/g, '');
}

export function parseTags(text: string): Map<string, string> {
  const tags = new Map<string, string>();
  for (const spec of withoutSpace(text).replace(/;$/, '').split(';')) {
    const [, name, value = ''] = /^([A-Za-z]\w*)=([!-~]*)$/.exec(spec) ?? [];
    if (!name) throw new Malformed('syntax error');
    if (tags.has(name)) throw new Malformed('has a tag twice');
    tags.set(name, value);
  }
  return tags;
}

/** Only the one spelling that RFC 4648 gives to these bytes. */
export function parseBase64(text: string): Buffer {
  const bytes = Buffer.from(text, 'base64');
  if (bytes.toString('base64') !== text) throw new Malformed('has invalid base64');
  return bytes;
}
