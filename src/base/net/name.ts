import { domainToASCII } from 'node:url';

const LABEL = /^(?!-)[a-z0-9_-]{1,63}(?<!-)$/;
/** Most names are already in the form that we want, and this shows it at a fraction of the cost. */
const PLAIN = /^(?:[a-z0-9]{1,63}\.)+[a-z]{1,63}$/;

/** A domain name in lower-case ASCII with no final dot, or undefined if the text is not one. */
export function parseName(input: string): string | undefined {
  if (input.length <= 253 && PLAIN.test(input)) return input;
  const bare = input.trim().replace(/\.$/, '').toLowerCase();
  // domainToASCII cuts at a slash and decodes percent signs, so it gets names only.
  const name = /^[\w.-]*$/.test(bare) || /[/\\?#%:@\s]/.test(bare) ? bare : domainToASCII(bare);
  const labels = name.split('.');
  const numeric = /^\d+$/.test(labels.at(-1) ?? '');
  return name.length <= 253 && !numeric && labels.every((label) => LABEL.test(label)) ? name : undefined;
}
