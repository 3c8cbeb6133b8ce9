// Evidence where each fallback crosses machines.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { DOMAIN, startCluster } from './cluster-site.js';
import { describeLab, RESOLVER, SmtpClient, waitFor } from './harness/index.js';

const [NAMED, NAMELESS, ...POOL] = [1, 2, 3, 4].map((network) => `198.18.${network}.7`);
const nameOf = (address) => `mta${address.split('.')[2]}.${POOL.includes(address) ? 'pool' : 'named'}.test`;
const records = [NAMED, ...POOL].flatMap((address) => [
  `${nameOf(address)}. A ${address}`,
  `${address.split('.').reverse().join('.')}.in-addr.arpa. PTR ${nameOf(address)}.`,
]);

describeLab('evidence on several machines', (lab) => {
  let site, client, mx;

  async function offer(from, rank, sender = 'a@sender.test') {
    const target = { from, to: mx[rank].ipv4, timeoutMs: 8000 };
    const { id, accepted, outcome, replies } = await client.attempt(target, {
      sender,
      recipients: [`a@${DOMAIN}`],
    });
    if (!accepted) return replies.at(-1)?.text.includes('Greylisted') ? 'greylisted' : outcome;
    const message = await waitFor('the message', () => site.messages(id)[0]);
    return message.headers('X-MXFallback')[0].replace(/; (client|mx|host)=[^;]*/g, '');
  }

  before(async () => {
    site = await startCluster(lab, {
      gate: { hold: '4s' },
      greylist: { delay: '2s' },
      evidence: {},
      records,
    });
    client = new SmtpClient(
      await lab.host('sender', { addresses: [NAMED, NAMELESS, ...POOL], resolver: RESOLVER }),
    );
    mx = await client.mx(DOMAIN);
  });

  it('passes a named sender that falls back from one machine to the other', async () => {
    assert.deepEqual(
      [await offer(NAMED, 0), await offer(NAMED, 1)],
      ['refused', 'pass; reason=fallback; evidence=named'],
    );
  });

  it('doubts a nameless one at both, until it has passed the greylist at either', async () => {
    assert.deepEqual([await offer(NAMELESS, 0), await offer(NAMELESS, 1)], ['refused', 'greylisted']);
    await waitFor('the other machine to know it', async () =>
      /Known for/.test((await site.nodes.mail1.cli(['explain', NAMELESS])).stdout),
    );
    assert.equal(await offer(NAMELESS, 0, 'b@sender.test'), 'greylisted');
    await waitFor('the greylist', async () => (await offer(NAMELESS, 0)) !== 'greylisted');
    assert.equal(await offer(NAMELESS, 1, 'c@sender.test'), 'pass; reason=known; evidence=greylist');
  });

  it("greylists a pool's hosts once, whichever machine each reaches", async () => {
    assert.equal(await offer(POOL[0], 1), 'greylisted');
    // The greylist's delay, and the 5 s by which that machine's clock is behind.
    await sleep(7100);
    assert.equal(await offer(POOL[1], 2), 'neutral; reason=retry; evidence=named');
  });
});
