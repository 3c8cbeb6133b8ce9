/** Amazon Route 53's API of 2013-04-01. A change batch is one transaction, and an UPSERT can be repeated. */
import { parseXml, XmlElement } from '@rgrove/parse-xml';
import { AwsV4Signer } from 'aws4fetch';
import { Api, MAX_PAGES, type Provider, Transient, zoneFinder } from './api.js';
import type { AwsKeys } from './credentials.js';
import { dataOf, type RecordSet } from './input.js';

const ENDPOINT = 'https://route53.amazonaws.com';
const VERSION = '2013-04-01';
/** The service is global, and is signed for this region. */
const SCOPE = { service: 'route53', region: 'us-east-1' } as const;
/** Five requests a second, which every account may make. */
const SPACING = 200;
/** Of one request. An UPSERT counts twice. */
const MAX_BATCH = { records: 1000, characters: 32_000 } as const;
const BUSY = ['Throttling', 'ThrottlingException', 'PriorRequestNotComplete', 'RequestTimeout'];
const RIGHTS = 'The key needs route53:ListHostedZonesByName and route53:ChangeResourceRecordSets.';

/** The elements of this name, at any depth. */
function all(parent: XmlElement | undefined, name: string): XmlElement[] {
  const children = parent?.children.filter((child) => child instanceof XmlElement) ?? [];
  return children.flatMap((child) => (child.name === name ? [child] : all(child, name)));
}

const textOf = (parent: XmlElement | undefined, name: string): string =>
  all(parent, name)[0]?.text.trim() ?? '';
const bareId = (id: string): string => id.replace(/^\/?hostedzone\//, '');

function rootOf(text: string): XmlElement | undefined {
  try {
    return parseXml(text.trim()).root ?? undefined;
  } catch {
    return undefined;
  }
}

/** Names and numbers were checked at input, and hold nothing that XML escapes. */
function changeRequest(sets: readonly RecordSet[]): string {
  const values = sets.flatMap(({ records }) => records.map(dataOf));
  if (values.length * 2 > MAX_BATCH.records || values.join('').length * 2 > MAX_BATCH.characters)
    throw new Error('its records are more than one request to Route 53 may hold. Use fewer MX hosts.');
  const tag = (name: string, ...content: string[]): string => `<${name}>${content.join('')}</${name}>`;
  const changes = sets.map(({ name, type, ttl, records }) => {
    const data = records.map((record) => tag('ResourceRecord', tag('Value', dataOf(record))));
    const head = [tag('Name', `${name}.`), tag('Type', type), tag('TTL', String(ttl))];
    return tag(
      'Change',
      tag('Action', 'UPSERT'),
      tag('ResourceRecordSet', ...head, tag('ResourceRecords', ...data)),
    );
  });
  return (
    '<?xml version="1.0" encoding="UTF-8"?>' +
    `<ChangeResourceRecordSetsRequest xmlns="https://route53.amazonaws.com/doc/${VERSION}/">` +
    `${tag('ChangeBatch', tag('Changes', ...changes))}</ChangeResourceRecordSetsRequest>`
  );
}

/** `zoneIds` choose between public zones of one name. */
export function route53(
  keys: AwsKeys,
  zoneIds: readonly string[],
  deadline: number,
  endpoint = ENDPOINT,
): Provider {
  const api = new Api(endpoint, deadline, SPACING);

  function call(path: string, expected: string, body?: string): Promise<XmlElement> {
    const url = `${endpoint}/${VERSION}/${path}`;
    const request = body ? { method: 'POST', body, headers: { 'content-type': 'application/xml' } } : {};
    return api.retrying(async () => {
      const { headers } = await new AwsV4Signer({ url, ...request, ...keys, ...SCOPE }).sign();
      const { status, text } = await api.send(url, { ...request, headers });
      const root = rootOf(text);
      if (status === 200 && root?.name === expected) return root;
      // InvalidChangeBatch may come as a document of its own, with several messages.
      const code = root?.name === 'InvalidChangeBatch' ? root.name : textOf(root, 'Code');
      const causes = all(root, 'Message').map((each) => each.text.trim());
      const message = `Route 53 answered ${status}: ${code ? `${code}: ${causes.join('; ')}` : 'not an answer of its API'}`;
      if (BUSY.includes(code) || status === 429 || status >= 500) throw new Transient(message);
      throw new Error(code.startsWith('AccessDenied') ? `${message}. ${RIGHTS}` : message);
    });
  }

  /** The list is sorted by name. It starts at the one asked for, and runs on into others. */
  async function publicZones(name: string): Promise<string[]> {
    const query = new URLSearchParams({ dnsname: `${name}.`, maxitems: '100' });
    const ids: string[] = [];
    for (let page = 1; page <= MAX_PAGES; page++) {
      const answer = await call(`hostedzonesbyname?${query.toString()}`, 'ListHostedZonesByNameResponse');
      for (const zone of all(answer, 'HostedZone'))
        if (textOf(zone, 'Name') === `${name}.` && textOf(zone, 'PrivateZone') !== 'true')
          ids.push(bareId(textOf(zone, 'Id')));
      if (textOf(answer, 'IsTruncated') !== 'true' || textOf(answer, 'NextDNSName') !== `${name}.`)
        return ids;
      query.set('hostedzoneid', textOf(answer, 'NextHostedZoneId'));
    }
    throw new Error(`Route 53's list of zones called ${name} has more than ${MAX_PAGES} pages`);
  }

  const zoneOf = zoneFinder(async (name) => {
    const ids = await publicZones(name);
    if (ids.length <= 1) return ids[0];
    const chosen = ids.filter((id) => zoneIds.map(bareId).includes(id));
    if (chosen.length === 1) return chosen[0];
    throw new Error(`several public zones are called ${name}: ${ids.join(', ')}. Choose one with --zone-id.`);
  }, "It needs a public hosted zone in the key's account.");

  return {
    secrets: [keys.secretAccessKey, keys.sessionToken, keys.accessKeyId].filter((each) => each !== undefined),
    async replace(domain, sets) {
      const body = changeRequest(sets);
      const id = encodeURIComponent(await zoneOf(domain));
      // It does not wait for INSYNC, because the sidecar asks the name servers themselves.
      await call(`hostedzone/${id}/rrset/`, 'ChangeResourceRecordSetsResponse', body);
    },
  };
}
