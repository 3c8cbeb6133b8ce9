// The main job, put to a site: a stock Postfix gets its mail in, and a simulated bot does not.
import assert from 'node:assert/strict';
import { addSite, RESOLVER, SmtpClient, startPostfix, startUnbound, stubsFor } from '../lab/harness/index.js';

const askTheSidecar = (resolver, site) => startUnbound(resolver, { stubs: stubsFor([site]) });

export async function setScene(lab, startResolver = askTheSidecar) {
  const site = await addSite(lab, { size: 3 });
  const [resolver, outside] = await Promise.all([
    lab.host('resolver', { addresses: [RESOLVER] }),
    lab.host('sender', { addresses: ['198.51.100.7', '2001:db8:1::7'], resolver: RESOLVER }),
  ]);
  const [postfix] = await Promise.all([
    startPostfix(outside, { main: ['smtp_connection_cache_on_demand = no'] }),
    startResolver(resolver, site),
  ]);
  const client = new SmtpClient(outside);
  const mail = { recipients: [`a@${site.domain}`] };
  const mx = (rank, family) => site.mx[rank].addresses[family === 4 ? 0 : 1];

  let networks = 0;
  /** An address in a network that the gate has not seen. */
  async function stranger(family) {
    const address = family === 4 ? `198.18.${++networks}.7` : `2001:db8:2:${++networks}::7`;
    await outside.addAddresses([address]);
    return address;
  }

  /** Returns the address that Postfix sent from, and the header that its message got. */
  async function deliver(mailbox, family) {
    const from = await stranger(family);
    const bind = `smtp_bind_address${family === 4 ? '' : 6}=${from}`;
    await postfix.stop();
    await outside.run(['postconf', bind, `inet_protocols=ipv${family}`]);
    // Postfix waits for a fresh file to stop changing.
    await outside.run(['touch', '-d', '1 hour ago', '/etc/postfix/main.cf']);
    await postfix.start();
    const id = await postfix.submit(mail);
    const [{ status, line }] = await postfix.waitForDeliveries(id);
    assert.equal(status, 'sent', line);
    const [message] = await mailbox.waitFor(id);
    return { from, headers: message.headers('X-MXFallback') };
  }

  async function assertGated(sidecar, mailbox, family) {
    const { from, headers } = await deliver(mailbox, family);
    assert.deepEqual(
      headers.map((header) => header.replace(/; host=.*/, '')),
      [`pass; reason=fallback; client=${from}; mx=${mx(1, family)}`],
    );
    const bot = await stranger(family);
    const { outcome } = await client.attempt({ to: mx(1, family), from: bot, timeoutMs: 500 }, mail);
    assert.equal(outcome, 'timeout');
    await sidecar.waitForLog(new RegExp(`reason=secondary-first client=${bot}\\b`));
  }

  return { site, client, mx, stranger, deliver, assertGated };
}

/** What `doctor` says in its check of the firewall. */
export async function firewallNotes(sidecar) {
  const { findings, skipped } = JSON.parse((await sidecar.cli(['doctor', '--json'])).stdout);
  return [...findings, ...skipped].filter(({ check }) => check === 'firewall');
}
