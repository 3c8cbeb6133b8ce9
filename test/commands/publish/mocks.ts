// Cloudflare and Route 53 on loopback, as their API references describe them.
import assert from 'node:assert/strict';
import { createHash, createHmac } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { parseXml } from '@rgrove/parse-xml';

export const TOKEN = 'made-up_token-0123456789abcdefghijklmnop';
export const KEYS = {
  accessKeyId: 'AKIAMADEUP0123456789',
  secretAccessKey: 'made/up+secret0123456789abcdefghijklmnop',
};

/** Each of `faults` gets one request and the proper way to answer it, and returns [status, body, headers]. */
function useApi(fresh, answer) {
  const api = {};
  const server = createServer(async (request, response) => {
    const { method, headers } = request;
    const asked = { method, headers, url: new URL(request.url, api.endpoint), body: await text(request) };
    api.requests.push(asked);
    const proper = () => answer(api, asked);
    const [status, body, more] = (api.faults.shift() ?? proper)(proper, request) ?? [];
    if (status) response.writeHead(status, more).end(typeof body === 'string' ? body : JSON.stringify(body));
  });
  before(async () => {
    await once(server.listen(0, '127.0.0.1'), 'listening');
    api.endpoint = `http://127.0.0.1:${server.address().port}`;
  });
  beforeEach(() => void Object.assign(api, { requests: [], faults: [] }, fresh()));
  after(() => void server.close().closeAllConnections());
  api.writes = () => api.requests.filter(({ method }) => method !== 'GET');
  return api;
}

export const refusal = (status, code, message, headers?) => [
  status,
  { success: false, errors: [{ code, message }], result: null },
  headers,
];

export function useCloudflare() {
  let serial = 0;
  const fresh = () => ({
    zones: [
      { id: 'moved', name: 'example.test', status: 'moved' },
      { id: 'z1', name: 'example.test', status: 'active' },
    ],
    records: [],
  });
  const identity = ({ name, type, content, data }) => [name, type, content, data?.target].join();

  function batch(api, { deletes = [], patches = [], posts = [] }) {
    if (deletes.length + patches.length + posts.length > 200) return refusal(400, 1004, 'Too many changes');
    const records = api.records.filter(({ id }) => !deletes.some((each) => each.id === id));
    for (const change of [...patches, ...posts]) {
      if (change.ttl !== 1 && (change.ttl < 60 || change.ttl > 86_400))
        return refusal(400, 9021, 'Invalid TTL');
      const at = change.id ? records.findIndex(({ id }) => id === change.id) : records.length;
      if (at < 0) return refusal(404, 81044, 'Record does not exist.');
      if (records.some((other, index) => index !== at && identity(other) === identity(change)))
        return refusal(400, 81058, 'An identical record already exists.');
      records[at] = { id: `new${++serial}`, ...records[at], ...change };
    }
    api.records = records;
    return [200, { success: true, errors: [], result: {} }];
  }

  return useApi(fresh, (api, { method, headers, url, body }) => {
    if (headers.authorization !== `Bearer ${TOKEN}`) return refusal(403, 9109, 'Invalid access token');
    const query = Object.fromEntries(url.searchParams);
    const page = (items) => {
      const [number, size] = [Number(query.page ?? 1), Number(query.per_page ?? 20)];
      const result = items.slice((number - 1) * size, number * size);
      const result_info = { page: number, per_page: size, total_pages: Math.ceil(items.length / size) };
      return [200, { success: true, errors: [], result, result_info }];
    };
    const route = `${method} ${url.pathname}`;
    if (route === 'GET /zones') return page(api.zones.filter(({ name }) => name === query.name));
    if (route === 'POST /zones/z1/dns_records/batch') return batch(api, JSON.parse(body));
    if (route !== 'GET /zones/z1/dns_records') return refusal(404, 7003, 'Could not route');
    return page(
      api.records.filter(
        ({ name, type }) => api.ignoresFilter || (name === query['name.exact'] && type === query.type),
      ),
    );
  });
}

const NAMESPACE = 'https://route53.amazonaws.com/doc/2013-04-01/';
export const document = (root, content) =>
  `<?xml version="1.0"?>\n<${root} xmlns="${NAMESPACE}">${content}</${root}>`;
export const awsError = (status, code, message) => [
  status,
  document(
    'ErrorResponse',
    `<Error><Type>Sender</Type><Code>${code}</Code><Message>${message}</Message></Error>`,
  ),
];

/** Signature Version 4, worked out apart from the library that signs. */
function isSigned({ method, url, headers, body }) {
  const [, id, scope, names, signature] =
    /^AWS4-HMAC-SHA256 Credential=(\w+)\/(\d{8}\/us-east-1\/route53\/aws4_request), ?SignedHeaders=(\S+), ?Signature=(\w+)$/.exec(
      headers.authorization,
    ) ?? [];
  if (id !== KEYS.accessKeyId) return false;
  const sha = (data) => createHash('sha256').update(data).digest('hex');
  const hmac = (key, data) => createHmac('sha256', key).update(data).digest();
  const query = [...url.searchParams].map((pair) => pair.map(encodeURIComponent).join('=')).sort();
  const signed = names.split(';').map((name) => `${name}:${headers[name]}\n`);
  const canonical = [method, url.pathname, query.join('&'), signed.join(''), names, sha(body)].join('\n');
  const key = scope.split('/').reduce(hmac, `AWS4${KEYS.secretAccessKey}`);
  return (
    signature ===
    hmac(key, ['AWS4-HMAC-SHA256', headers['x-amz-date'], scope, sha(canonical)].join('\n')).toString('hex')
  );
}

export function useRoute53() {
  const fresh = () => ({
    zones: [
      { id: 'Z1', name: 'example.test.' },
      { id: 'Z9', name: 'zebra.test.' },
    ],
    sets: {},
  });
  const place = (name, id = '') => `${name.split('.').reverse().join('.')} ${id}`;
  const at = (element, ...path) =>
    path.reduce((parent, name) => parent.children.find((each) => each.name === name), element);

  function list({ zones }, { dnsname, hostedzoneid, maxitems }) {
    const rest = zones
      .filter(({ name, id }) => place(name, id) >= place(dnsname, hostedzoneid))
      .sort((a, b) => (place(a.name, a.id) < place(b.name, b.id) ? -1 : 1));
    const shown = rest
      .splice(0, Math.min(maxitems, 100))
      .map(
        ({ id, name, hidden = false }) =>
          `<HostedZone><Id>/hostedzone/${id}</Id><Name>${name}</Name><Config><PrivateZone>${hidden}</PrivateZone></Config></HostedZone>`,
      );
    const next = rest[0]
      ? `<NextDNSName>${rest[0].name}</NextDNSName><NextHostedZoneId>${rest[0].id}</NextHostedZoneId>`
      : '';
    return [
      200,
      document(
        'ListHostedZonesByNameResponse',
        `<HostedZones>${shown.join('')}</HostedZones><IsTruncated>${rest.length > 0}</IsTruncated>${next}`,
      ),
    ];
  }

  return useApi(fresh, (api, request) => {
    if (!isSigned(request)) return awsError(403, 'SignatureDoesNotMatch', 'The signature does not match.');
    const { pathname, searchParams } = request.url;
    if (pathname === '/2013-04-01/hostedzonesbyname') return list(api, Object.fromEntries(searchParams));
    const zone = api.zones.find(({ id }) => pathname === `/2013-04-01/hostedzone/${id}/rrset/`);
    if (!zone) return awsError(404, 'NoSuchHostedZone', 'No hosted zone found');
    const { root } = parseXml(request.body);
    assert.deepEqual([root.name, root.attributes.xmlns], ['ChangeResourceRecordSetsRequest', NAMESPACE]);
    for (const change of at(root, 'ChangeBatch', 'Changes').children) {
      assert.equal(at(change, 'Action').text, 'UPSERT');
      const set = at(change, 'ResourceRecordSet');
      const [name, type, ttl] = ['Name', 'Type', 'TTL'].map((field) => at(set, field).text);
      const values = at(set, 'ResourceRecords').children.map((record) => at(record, 'Value').text);
      api.sets[`${zone.id} ${name} ${type}`] = [Number(ttl), ...values];
    }
    return [
      200,
      document(
        'ChangeResourceRecordSetsResponse',
        '<ChangeInfo><Id>/change/C1</Id><Status>PENDING</Status></ChangeInfo>',
      ),
    ];
  });
}

/** What the sidecar hands over for the hosts of these numbers. */
export function inputOf(hosts, { withSrv = false, ...changes } = {}) {
  const mx = hosts.map((n, index) => ({ priority: 10 * (index + 1), exchange: `mx${n}.example.test` }));
  const srv = mx.map(({ priority, exchange }) => ({ priority, weight: 0, port: 25, target: exchange }));
  return { domains: ['example.test'], ttl: 600, mx, ...(withSrv && { srv }), ...changes };
}
