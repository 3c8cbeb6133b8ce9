/**
 * BIMI (draft-brand-indicators-for-message-identification): finds and validates the logo of an author who has
 * passed DMARC. It only adds fields. A fetch that outlasts the message's wait goes on, for the next message.
 */
import { X509Certificate } from 'node:crypto';
import { createSecureContext, rootCertificates } from 'node:tls';
import { ConfigError } from '../../../../base/errors.js';
import { readText } from '../../../../base/text.js';
import type { AuthenticationSettings } from '../../../../config/sections/authentication.js';
import type { Resolver } from '../../../../protocols/dns/resolver.js';
import { guarded } from '../../../../base/guarded.js';
import type { Services } from '../../services.js';
import type { SessionView } from '../../stage.js';
import type { DmarcOutcome } from '../dmarc.js';
import type { OptionalCheck, OptionalReader, OptionalReport } from '../optional.js';
import { LogoCache } from './cache.js';
import { certificateReader, MAX_CERTIFICATE_BYTES, pemBlocks } from './certificate.js';
import { BimiFailure } from './failure.js';
import { fetchFile } from './fetch.js';
import { logoReader, MAX_LOGO_BYTES } from './logo.js';
import { type BimiRecord, isBimi, parseRecord, parseSelector } from './record.js';

const FETCH_TIME = 10_000;
/** Sendmail refuses a header of more than 32 KiB, and a logo must not make a later hop bounce the message. */
const MAX_HEADER_BYTES = 28 * 1024;

interface Found extends BimiRecord {
  readonly domain: string;
  readonly selector: string;
}

function readRoots(path: string): string[] {
  const blocks = pemBlocks(readText(path));
  const problem = `${path}: authentication.bimi_roots must name certificates, in PEM form. Correct the file.`;
  if (blocks.length === 0) throw new ConfigError(problem);
  try {
    return blocks.map((pem) => new X509Certificate(pem.replace(/[ \t]*\n\s*/g, '\n')).toString());
  } catch {
    throw new ConfigError(problem);
  }
}

async function findRecord(dmarc: DmarcOutcome, selector: string, resolver: Resolver): Promise<Found> {
  const { result, domain: author, organization, enforced, partial } = dmarc;
  if (result !== 'pass' || !author) throw new BimiFailure('DMARC did not pass', 'skipped');
  if (!enforced) throw new BimiFailure('DMARC is not enforced', 'skipped');
  // Anyone who has such a message can add text of their own to it.
  if (partial) throw new BimiFailure('part of the body is not signed', 'skipped');
  for (const domain of new Set([author, organization ?? author])) {
    const answer = await resolver.lookup(`${selector}._bimi.${domain}`, 'TXT');
    if (answer.kind === 'failed') throw new BimiFailure('the record could not be looked up', 'temperror');
    const [record, another] = answer.kind === 'found' ? answer.records.filter(isBimi) : [];
    if (another) throw new BimiFailure('several records');
    if (record) return { ...parseRecord(record), domain, selector };
  }
  throw new BimiFailure('', 'none');
}

function passed({ domain, selector, logo, certificate }: Found, image: Buffer, room: number): OptionalReport {
  const location = ['v=BIMI1', `l=${logo.href}`, ...(certificate ? [`a=${certificate.href}`] : [])].join(
    ';\n\t',
  );
  const indicator = image.toString('base64').replace(/.{60}(?!$)/g, '$&\n\t');
  const fits = location.length + indicator.length <= room;
  const properties = {
    'header.d': domain,
    'header.selector': selector,
    'policy.authority': certificate ? 'pass' : 'none',
  };
  return {
    results: [
      { method: 'bimi', result: 'pass', reason: fits ? undefined : 'no room for the logo', properties },
    ],
    fields: [['BIMI-Location', location], ...(fits ? [['BIMI-Indicator', indicator] as const] : [])],
  };
}

function failed(error: unknown): OptionalReport {
  const { result, message } =
    error instanceof BimiFailure ? error : new BimiFailure('not in time', 'temperror');
  return { results: [{ method: 'bimi', result, reason: message || undefined }] };
}

function bimiCheck(settings: AuthenticationSettings, roots: string[], { clock }: Services): OptionalCheck {
  const [readLogo, readCertificate, cache] = [logoReader(), certificateReader(roots), new LogoCache(clock)];
  const secureContext =
    roots.length > 0 ? createSecureContext({ ca: [...rootCertificates, ...roots] }) : undefined;

  async function fetchLogo(
    { domain, selector, logo, certificate }: Found,
    resolver: Resolver,
  ): Promise<Buffer> {
    const route = {
      resolver,
      secureContext,
      networks: settings.bimi_networks,
      signal: AbortSignal.timeout(FETCH_TIME),
    };
    const image = readLogo(await fetchFile(logo, MAX_LOGO_BYTES, route));
    if (!certificate) return image;
    const file = await fetchFile(certificate, MAX_CERTIFICATE_BYTES, route);
    const certified = await readCertificate(file, [domain, `${selector}._bimi.${domain}`], clock.now());
    if (!certified.equals(image)) throw new BimiFailure('the logo is not the certified one');
    return image;
  }

  function read({ peer }: SessionView, resolver: Resolver): OptionalReader {
    let selector: string | undefined;
    let room = MAX_HEADER_BYTES;
    async function report(dmarc: Promise<DmarcOutcome>): Promise<OptionalReport> {
      const found = await findRecord(await dmarc, selector ?? 'default', resolver);
      if (settings.bimi_certified_only && !found.certificate)
        throw new BimiFailure('no certificate', 'skipped');
      const key = [found.domain, found.selector, found.logo.href, found.certificate?.href].join(' ');
      return passed(found, await cache.get(key, peer.client, () => fetchLogo(found, resolver)), room);
    }
    return {
      header(field) {
        room -= field.raw.length;
        if (field.name.trim().toLowerCase() === 'bimi-selector') selector ??= parseSelector(field.value);
      },
      end: ({ dmarc, time }) => guarded(() => report(dmarc), time, failed),
    };
  }

  return { method: 'bimi', read };
}

/** Reads `bimi_roots` at once, or throws a ConfigError. */
export function planBimi(settings: AuthenticationSettings): (services: Services) => OptionalCheck {
  const roots = settings.bimi_roots ? readRoots(settings.bimi_roots) : [];
  return (services) => bimiCheck(settings, roots, services);
}
