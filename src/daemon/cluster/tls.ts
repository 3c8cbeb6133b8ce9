/** TLS to Redis. The files of `[store_tls]` are read for each connection, so a renewal needs no restart. */
import { createPrivateKey, X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import type { ConnectionOptions } from 'node:tls';
import { readText } from '../../base/text.js';
import { codeOf, ConfigError, messageOf } from '../../base/errors.js';
import type { StoreUrl } from '../../config/sections/store.js';

type TlsOptions = { readonly tls: true } & Pick<ConnectionOptions, 'ca' | 'cert' | 'key' | 'servername'>;

const UNTRUSTED = /SELF_SIGNED|UNABLE_TO_(GET_ISSUER|VERIFY_LEAF)/;

function readPem<T>(file: string, key: string, wanted: string, parse: (pem: string) => T): [string, T] {
  const pem = readText(file).replace(/^[ \t]+|[ \t]+$/gm, '');
  try {
    return [pem, parse(pem)];
  } catch {
    throw new ConfigError(`${file}: store_tls.${key} must name ${wanted}, in PEM form. This is not one.`);
  }
}

function readCertificate(file: string, key: string): [string, X509Certificate] {
  return readPem(file, key, 'a certificate', (pem) => new X509Certificate(pem));
}

function identity(certificateFile: string, keyFile: string): Pick<TlsOptions, 'cert' | 'key'> {
  const [cert, certificate] = readCertificate(certificateFile, 'certificate');
  const [key, parsed] = readPem(keyFile, 'key', 'a private key with no passphrase', createPrivateKey);
  if (certificate.checkPrivateKey(parsed)) return { cert, key };
  throw new ConfigError(`${keyFile}: is not the key of ${certificateFile}. Correct store_tls.key.`);
}

/** For the client's `socket`. Undefined without TLS. Throws a ConfigError that names a file it cannot use. */
export function tlsOptions({ url, tls = {} }: StoreUrl): TlsOptions | undefined {
  const { protocol, hostname } = new URL(url);
  if (protocol !== 'rediss:') return undefined;
  const { certificate, key, ca, server_name } = tls;
  return {
    tls: true,
    // Node sends no name by itself, and RFC 6066 3 allows no address.
    servername: server_name ?? (isIP(hostname.replace(/[[\]]/g, '')) ? undefined : hostname),
    ...(ca && { ca: readCertificate(ca, 'ca')[0] }),
    ...(certificate && identity(certificate, key ?? certificate)),
  };
}

/** Why a connection failed, with the key that mends it where there is one. */
export function connectionFault(error: unknown): string {
  const [code, message] = [codeOf(error) ?? '', messageOf(error)];
  if (code.includes('CERTIFICATE_REQUIRED'))
    return 'Redis wants a client certificate. Set store_tls.certificate and store_tls.key.';
  if (code.includes('ALERT_UNKNOWN_CA'))
    return 'Redis does not trust store_tls.certificate. Have it signed by a CA in its tls-ca-cert-file.';
  if (UNTRUSTED.test(code)) return `${message}. Name the CA of Redis's certificate in store_tls.ca.`;
  if (code === 'ERR_TLS_CERT_ALTNAME_INVALID')
    return `${message.trim()}. Put a name that the certificate holds in store_tls.server_name.`;
  return message || 'the connection failed';
}
