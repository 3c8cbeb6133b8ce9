/** Writes the Authentication-Results header (RFC 8601). Of a sender's text, only checked names get into it. */
import { parseName } from '../../../base/net/name.js';
import type { DkimOutcome } from './dkim.js';
import type { DmarcOutcome } from './dmarc.js';
import type { SpfOutcome } from './spf.js';

export const RESULTS_HEADER = 'Authentication-Results';

const WIDTH = 78;
const MAX_REASON = 60;

export interface Outcomes {
  readonly spf: SpfOutcome;
  readonly dkim: readonly DkimOutcome[];
  readonly dmarc: DmarcOutcome;
}

/** What an optional check adds. */
export interface MethodResult {
  readonly method: string;
  readonly result: string;
  readonly reason?: string;
  /** Such as `header.d`. A value that is more than a name, a number or an IP address is left out. */
  readonly properties?: Readonly<Record<string, string | undefined>>;
}

function propertyValue(value = ''): string | undefined {
  if (!/^[\w.:/-]{1,255}$/.test(value)) return undefined;
  return /[:/]/.test(value) ? `"${value}"` : value;
}

/** Quoted, and with nothing that a reader which ignores quotes could take for a result. */
function reasonValue(reason: string | undefined): string | undefined {
  return reason && `"${reason.slice(0, MAX_REASON).replace(/[^\w .:-]/g, '?')}"`;
}

/** RFC 6008: enough of the signature to tell it from the others. */
function signatureValue(signature = ''): string | undefined {
  return /^[A-Za-z0-9+/]{8}/.test(signature) ? `"${signature.slice(0, 8)}"` : undefined;
}

function method(pairs: Readonly<Record<string, string | undefined>>): string {
  const lines: string[] = [];
  for (const [key, value] of Object.entries(pairs)) {
    if (value === undefined) continue;
    const [pair, last] = [`${key}=${value}`, lines.at(-1)];
    if (last !== undefined && `\t${last} ${pair};`.length <= WIDTH) lines.splice(-1, 1, `${last} ${pair}`);
    else lines.push(pair);
  }
  return lines.join('\n\t');
}

export function resultsValue(
  host: string,
  { spf, dkim, dmarc }: Outcomes,
  others: readonly MethodResult[] = [],
): string {
  const signatures: readonly DkimOutcome[] = dkim.length > 0 ? dkim : [{ result: 'none' }];
  return [
    host,
    method({ spf: spf.result, [`smtp.${spf.identity}`]: spf.domain }),
    ...signatures.map(({ result, reason, domain, selector, signature }) =>
      method({
        dkim: result,
        reason: reasonValue(reason),
        'header.d': domain,
        // A selector may be all digits, which a domain name may not.
        'header.s': parseName(`${selector ?? ''}._domainkey`)?.replace(/\._domainkey$/, ''),
        'header.b': signatureValue(signature),
      }),
    ),
    method({
      dmarc: dmarc.result,
      reason: reasonValue(dmarc.reason),
      'header.from': dmarc.domain,
      'policy.dmarc': dmarc.policy,
    }),
    ...others.map(({ method: name, result, reason, properties = {} }) =>
      method({
        [name]: result,
        reason: reasonValue(reason),
        ...Object.fromEntries(Object.entries(properties).map(([key, value]) => [key, propertyValue(value)])),
      }),
    ),
  ].join(';\n\t');
}
