// A site with sender authentication, and messages offered to it as the milter would.
import { createHash, generateKeyPairSync, sign } from 'node:crypto';
import { fakeResolver } from '../../../protocols/dns/fake.js';
import { testSite } from '../../session/site.js';

export const CLIENT = '198.51.100.7';
export const txt = (...records) => ({ TXT: records });
export const dmarc = (tags) => txt(`v=DMARC1; ${tags}`);
export const COVERED = txt(`v=spf1 ip4:${CLIENT} -all`);

const { publicKey, privateKey } = generateKeyPairSync('ed25519');
export const KEY = txt(
  `v=DKIM1; k=ed25519; p=${publicKey.export({ type: 'spki', format: 'der' }).subarray(-32).toString('base64')}`,
);
export const BODY = 'Hello.\r\n';
const sha256 = (text) => createHash('sha256').update(text).digest();

/** A simple/simple signature over one From line and BODY. Its key is at s._domainkey.DOMAIN. */
export function signature(domain, from, body = BODY, edit = (field) => field) {
  const bh = sha256(body).toString('base64');
  const field = edit(`DKIM-Signature: v=1; a=ed25519-sha256; d=${domain}; s=s; h=from; bh=${bh}; b=`);
  return field + sign(null, sha256(`${from}\r\n${field}`), privateKey).toString('base64');
}

export function headerField(line) {
  const colon = line.indexOf(':');
  return { name: line.slice(0, colon), value: line.slice(colon + 1).trim(), raw: Buffer.from(`${line}\r\n`) };
}

export async function authSite(zone, authentication = {}, changes = {}) {
  const resolver = zone.lookup ? zone : fakeResolver(zone);
  const site = await testSite(
    { authentication: { deadline: '8s', ...authentication }, ...changes },
    { resolver },
  );
  function open() {
    site.visit(CLIENT, 'primary');
    const session = site.connect(CLIENT, 'secondary');
    session.helo = 'out.sender.test';
    return session;
  }
  async function offer(headers, { sender = 'a@bounces.test', chunks = [BODY], session = open() } = {}) {
    session.mail(sender);
    const refusal = await session.recipient('b@example.test');
    if (refusal) return { code: refusal.code, refusal };
    const run = session.content();
    for (const line of headers) run.header(headerField(line));
    for (const chunk of chunks) await run.body(Buffer.from(chunk));
    const results = await run.end();
    const added = results.flatMap(({ add }) => add.map(([, value]) => value));
    return {
      code: session.conclude(results)?.code ?? 250,
      added,
      header: added.join().replace(/\s+/g, ' '),
      removed: results.flatMap(({ remove }) => remove.map(([, occurrence]) => occurrence)),
      session,
    };
  }
  return { ...site, resolver, open, offer };
}
