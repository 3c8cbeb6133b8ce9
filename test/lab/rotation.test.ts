// A stock Postfix sends without a break while the MX set rotates under it, and nothing is deferred.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  addSite,
  describeLab,
  RESOLVER,
  SmtpClient,
  startPostfix,
  startSidecar,
  startUnbound,
  stubsFor,
} from './harness/index.js';

const ROTATIONS = 10;
// Unbound counts in whole seconds, so it may serve a 1 s record for 2 s. The fallback takes another, and 2 s are spare.
const ROTATION = { groups: 2, interval: '5s', ttl: '1s', grace: '4s' };
const PACE_MS = 900;
const SETUPS = [
  { name: 'the nftables backend', domain: 'nftables.test', changes: {} },
  { name: 'the thesis preset', domain: 'thesis.test', changes: { preset: 'thesis' } },
  { name: 'the smtp backend', domain: 'smtp.test', changes: { gate: { backend: 'smtp' } } },
];
// A steady sender is soon admitted at every MX, whatever the rotation does. So each round also sends from
// a network that the gate has never seen, through a transport bound to it.
const STEADY = '198.51.100.7';
const FRESH = Array.from({ length: 100 }, (_, index) => `198.18.${index}.7`);

describeLab(`a Postfix that sends across ${ROTATIONS} rotations`, (lab) => {
  const receivers = {};
  const sent = [];
  let postfix;

  before(async () => {
    const [resolver, sender, ...sites] = await Promise.all([
      lab.host('resolver', { addresses: [RESOLVER] }),
      lab.host('sender', { addresses: [STEADY, ...FRESH], resolver: RESOLVER }),
      ...SETUPS.map(({ domain }) => addSite(lab, { domain, ipv6: false })),
    ]);
    await startUnbound(resolver, { stubs: stubsFor(sites) });
    const client = new SmtpClient(sender);
    const transports = FRESH.map((_, index) => `fresh${index}@sender.test=fresh${index}:`);
    postfix = await startPostfix(sender, {
      main: [`sender_dependent_default_transport_maps = inline:{ ${transports.join(', ')} }`],
      master: FRESH.map(
        (address, index) => `fresh${index} unix - - n - - smtp -o smtp_bind_address=${address}`,
      ),
    });
    await Promise.all(
      SETUPS.map(async ({ domain, changes }, index) => {
        const { host, config } = sites[index];
        await startSidecar(host, config({ rotation: ROTATION, ...changes }));
        const mta = await startPostfix(host, { domains: [domain], policy: true, milter: true });
        receivers[domain] = { mta, sets: [] };
      }),
    );

    const recipients = SETUPS.map(({ domain }) => `a@${domain}`);
    for (const [index, address] of FRESH.entries()) {
      const [steady, fresh] = await Promise.all([
        postfix.submit({ recipients }),
        postfix.submit({ recipients, sender: `fresh${index}@sender.test` }),
        sleep(PACE_MS),
        ...SETUPS.map(async ({ domain }) => {
          const set = (await client.mx(domain)).map(({ name }) => name).join(' ');
          if (set !== receivers[domain].sets.at(-1)) receivers[domain].sets.push(set);
        }),
      ]);
      sent.push({ id: steady, from: STEADY }, { id: fresh, from: address });
      if (Object.values(receivers).every(({ sets }) => sets.length > ROTATIONS)) break;
    }
  });

  for (const { name, domain } of SETUPS) {
    it(`has no message deferred by ${name}`, async () => {
      const { mta, sets } = receivers[domain];
      assert.ok(sets.length > ROTATIONS, `the resolver showed only these sets:\n${sets.join('\n')}`);
      for (const { id, from } of sent) {
        const tries = await postfix.waitForDeliveries(id, SETUPS.length);
        const first = tries.find(({ recipient }) => recipient === `a@${domain}`);
        assert.equal(first.status, 'sent', first.line);
        const headers = (await mta.mailbox.waitFor(id))[0].headers('X-MXFallback');
        assert.equal(headers.length, 1);
        const verdict = from === STEADY ? 'pass; ' : `pass; reason=fallback; client=${from}; `;
        assert.ok(headers[0].startsWith(verdict), `from ${from}: ${headers[0]}`);
      }
    });
  }
});
