/** `publish cloudflare` and `publish route53`, which the sidecar runs as its `publish.command`. */
import { messageOf } from '../../base/errors.js';
import { parseEndpoint, type Provider } from './api.js';
import { cloudflare } from './cloudflare.js';
import { awsKeys, cloudflareToken, type Source } from './credentials.js';
import { type Input, readInput, setsOf } from './input.js';
import { route53 } from './route53.js';

const DOMAINS_AT_ONCE = 4;
const USUAL_TIMEOUT = 30_000;
/** Of the timeout. The rest is for saying what went wrong, before the sidecar ends the process. */
const SHARE = 0.9;
const MAX_CAUSE = 500;
const MAX_REPORTED = 10;

export interface PublishOptions extends Source {
  readonly endpoint?: string;
  readonly zoneId?: readonly string[];
}

function printable(error: unknown, secrets: readonly string[]): string {
  const forms = secrets.flatMap((secret) => [secret, encodeURIComponent(secret)]);
  const hidden = forms.reduce((text, secret) => text.replaceAll(secret, '[hidden]'), messageOf(error));
  return hidden.replace(/[\s\p{Cc}]+/gu, ' ').slice(0, MAX_CAUSE);
}

/** A domain that fails does not hold the others back. */
export async function publishAll(provider: Provider, input: Input): Promise<void> {
  const failures: string[] = [];
  const waiting = new Set(input.domains).values();
  const work = async (): Promise<void> => {
    for (const domain of waiting) {
      await provider
        .replace(domain, setsOf(input, domain))
        .catch((error: unknown) => failures.push(`${domain}: ${printable(error, provider.secrets)}`));
    }
  };
  await Promise.all(Array.from({ length: DOMAINS_AT_ONCE }, work));
  const more = failures.splice(MAX_REPORTED).length;
  if (more > 0) failures.push(`and ${more} more`);
  if (failures.length > 0) throw new Error(failures.join('\n'));
}

export async function publish(name: 'cloudflare' | 'route53', options: PublishOptions): Promise<void> {
  const { env, stdin } = process;
  const endpoint = options.endpoint === undefined ? undefined : parseEndpoint(options.endpoint);
  // The clock of `performance.now()` starts with the process, as the sidecar's timeout does.
  const deadline = (Number(env.MXFALLBACK_TIMEOUT_MS) || USUAL_TIMEOUT) * SHARE;
  const provider =
    name === 'cloudflare'
      ? cloudflare(cloudflareToken(options, env), deadline, endpoint)
      : route53(awsKeys(options, env), options.zoneId ?? [], deadline, endpoint);
  await publishAll(provider, await readInput(stdin));
}
