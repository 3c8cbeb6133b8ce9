/**
 * Validates a mark certificate. @postalsys/vmc checks dates, purpose and the logo's hash, but links a chain by
 * names and key identifiers alone. So we verify the signatures, and before it unpacks anything.
 */
import { X509Certificate } from 'node:crypto';
import { createRequire } from 'node:module';
import { BimiFailure } from './failure.js';

export const MAX_CERTIFICATE_BYTES = 128 * 1024;
const MAX_CHAIN = 5;

interface RootStore {
  readonly rootCerts: readonly X509Certificate[];
  addCert(pem: string): void;
}

interface Library {
  readonly RootStore: new () => RootStore;
  readonly vmc: (
    pem: string,
    options: { rootStore: RootStore; now: Date },
  ) => Promise<{ logoFile?: string; validHash?: boolean }>;
}

export function pemBlocks(text: string): string[] {
  return text.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? [];
}

/** Resolves to the certified logo, if the certificate is for one of `names`. Rejects with a `BimiFailure`. */
export type CertificateReader = (file: Buffer, names: readonly string[], now: number) => Promise<Buffer>;

/** Loads the library. `roots` are trusted beside its own. */
export function certificateReader(roots: readonly string[]): CertificateReader {
  const { vmc, RootStore } = createRequire(import.meta.url)('@postalsys/vmc') as Library;
  const rootStore = new RootStore();
  for (const root of roots) rootStore.addCert(root);

  function isSigned(certificate: X509Certificate, next: X509Certificate | undefined): boolean {
    const issuers = next ? [next] : rootStore.rootCerts;
    return issuers.some((issuer) => certificate.checkIssued(issuer) && certificate.verify(issuer.publicKey));
  }

  return async (file, names, now) => {
    try {
      const blocks = pemBlocks(file.toString('latin1'));
      if (blocks.length > MAX_CHAIN) throw new BimiFailure('the certificate chain is too long');
      const chain = blocks.map((pem) => new X509Certificate(pem));
      // From the root down, so that no key of the sender's choosing is ever used.
      if (chain.length === 0 || chain.findLast((each, index) => !isSigned(each, chain[index + 1])))
        throw new BimiFailure('the certificate is not trusted');
      if (!names.some((name) => chain[0]?.checkHost(name, { subject: 'never', wildcards: false })))
        throw new BimiFailure('the certificate is for another domain');
      const { logoFile, validHash } = await vmc(chain.join(''), { rootStore, now: new Date(now) });
      if (logoFile && validHash) return Buffer.from(logoFile, 'base64');
    } catch (error) {
      if (error instanceof BimiFailure) throw error;
    }
    throw new BimiFailure('the certificate is not valid');
  };
}
