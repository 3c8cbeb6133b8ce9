/** mailauth is slow to load and large, so only a sidecar that uses it loads it. Its root module needs Node 22. */
import { createRequire } from 'node:module';
import type { dkimVerify } from 'mailauth/lib/dkim/verify.js';
import type { evaluateDmarc } from 'mailauth/lib/dmarc/index.js';
import type { spf } from 'mailauth/lib/spf/index.js';

export interface Library {
  readonly spf: typeof spf;
  readonly dkimVerify: typeof dkimVerify;
  readonly evaluateDmarc: typeof evaluateDmarc;
}

const require = createRequire(import.meta.url);

export function loadSpf(): Pick<Library, 'spf'> {
  return require('mailauth/lib/spf') as Pick<Library, 'spf'>;
}

/** Synchronous, so that the wait falls before `ready` and not into the first sender's deadline. */
export function loadLibrary(): Library {
  return {
    ...loadSpf(),
    ...(require('mailauth/lib/dkim/verify') as Pick<Library, 'dkimVerify'>),
    ...(require('mailauth/lib/dmarc') as Pick<Library, 'evaluateDmarc'>),
  };
}
