import assert from 'node:assert/strict';
import { publishAll } from '../../../src/commands/publish/command.js';
import { route53 } from '../../../src/commands/publish/route53.js';
import { awsError, document, inputOf, KEYS, useRoute53 } from './mocks.js';

describe('publishing at Route 53', () => {
  const api = useRoute53();
  const publish = (input = inputOf([2, 1]), { keys = KEYS, zoneIds = [], time = 15_000 } = {}) =>
    publishAll(route53(keys, zoneIds, performance.now() + time, api.endpoint), input);
  const WANTED = [600, '10 mx2.example.test.', '20 mx1.example.test.'];

  it('replaces the MX and SRV sets in one signed request', async () => {
    await publish(inputOf([2, 1], { withSrv: true }));
    assert.deepEqual(api.sets, {
      'Z1 example.test. MX': WANTED,
      'Z1 _smtp-tls._tcp.example.test. SRV': [600, '10 0 25 mx2.example.test.', '20 0 25 mx1.example.test.'],
    });
    assert.equal(api.writes().length, 1);
  });

  it("pages past private zones to a parent's public one, and takes no neighbour in the list", async () => {
    api.zones.push(
      ...Array.from({ length: 120 }, (_, n) => ({ id: `A${n}`, name: 'example.test.', hidden: true })),
    );
    const domains = ['other.test', 'mail.example.test'];
    await assert.rejects(
      publish(inputOf([2, 1], { domains })),
      /^Error: other.test: no zone holds it[^\n]*$/,
    );
    assert.deepEqual(api.sets, { 'Z1 mail.example.test. MX': WANTED });
  });

  it('does not guess between public zones of one name', async () => {
    api.zones.push({ id: 'Z2', name: 'example.test.' });
    await assert.rejects(publish(), /Z1, Z2. Choose one with --zone-id/);
    await publish(undefined, { zoneIds: ['/hostedzone/Z2'] });
    assert.deepEqual(api.sets, { 'Z2 example.test. MX': WANTED });
  });

  it('backs off while it is busy, but not past the timeout', async () => {
    const throttled = () => awsError(400, 'Throttling', 'Rate exceeded');
    api.faults = [
      throttled,
      (proper) => proper(),
      () => awsError(400, 'PriorRequestNotComplete', 'Wait'),
      () => [503, ''],
    ];
    await publish();
    assert.deepEqual(api.sets, { 'Z1 example.test. MX': WANTED });
    api.faults = Array(20).fill(throttled);
    await assert.rejects(publish(undefined, { time: 1000 }), /publish.timeout/);
  });

  it('sends nothing that is more than a request may hold', async () => {
    await assert.rejects(
      publish(inputOf([...Array(251).keys()], { withSrv: true })),
      /more than one request/,
    );
    assert.deepEqual(api.requests, []);
  });

  it('reports each form of error at once, without the credentials', async () => {
    const keys = { ...KEYS, sessionToken: 'made/up+session=0123456789' };
    for (const [answer, expected] of [
      [
        [
          400,
          document(
            'InvalidChangeBatch',
            '<Messages><Message>a &amp; b</Message><Message>c</Message></Messages>',
          ),
        ],
        /InvalidChangeBatch: a & b; c$/,
      ],
      [
        awsError(403, 'AccessDenied', Object.values(keys).join()),
        /AccessDenied: (\[hidden\],?){3}\. The key needs/,
      ],
      [[200, '<html>'], /200: not an answer/],
    ]) {
      api.faults = [(proper) => proper(), () => answer];
      await assert.rejects(publish(undefined, { keys }), expected);
    }
    assert.equal(api.requests[0].headers['x-amz-security-token'], keys.sessionToken);
    await assert.rejects(
      publish(undefined, { keys: { ...KEYS, secretAccessKey: 'x'.repeat(40) } }),
      /SignatureDoesNotMatch/,
    );
  });
});
