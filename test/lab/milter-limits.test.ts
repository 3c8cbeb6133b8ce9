import assert from 'node:assert/strict';
import { SESSIONS_OF } from '../../src/smtp/session/milter-connections.js';
import { frame, offer } from '../protocols/milter/mta.js';
import {
  addSite,
  describeLab,
  RESOLVER,
  SmtpClient,
  startPostfix,
  startSendmail,
  startSidecar,
  startUnbound,
} from './harness/index.js';

const [CLIENT, CROWD] = ['198.51.100.7', '203.0.113.7'];
const FORGED = 'X-MXFallback: pass; reason=forged';
const BIMI = ['BIMI-Location', 'BIMI-Indicator', 'BIMI-Logo-Preference'];

// The servers count time in ticks of a second. When the file appears, three hours of them pass at once.
const HURRY = `const [fs, repeat] = [require('fs'), setInterval];
globalThis.setInterval = (call, ...rest) => repeat(!/\\.tick\\(period\\)/.test(call) ? call : () => {
  if (!fs.existsSync('/var/tmp/hurry') || fs.statSync('/var/tmp/hurry').mtimeMs === call.done) return call();
  call.done = fs.statSync('/var/tmp/hurry').mtimeMs;
  for (let tick = 0; tick < 3 * 3600; tick++) call();
  console.log('hours passed');
}, ...rest);`;

// Holds milter sessions open in CROWD's name, as an MTA with that many idle clients would.
const OPENING = frame([offer(), `Ccrowd.test\x004\x12\x34${CROWD}\0`]).toString('hex');
const HOLD = `(async () => {
  for (let left = ${SESSIONS_OF.family / 2}; left > 0; left--) {
    const socket = require('net').connect(8894, '127.0.0.1');
    socket.write(Buffer.from('${OPENING}', 'hex'));
    await new Promise((resolve) => socket.on('data', (reply) => reply.at(-1) === 0x63 && resolve()));
  }
  console.log('held');
})()`;

describeLab("the milter's limits", (lab) => {
  const sites = {};
  let client;

  before(async () => {
    const sender = await lab.host('out.sender.test', { addresses: [CLIENT, CROWD], resolver: RESOLVER });
    const [postfix, sendmail] = [await addSite(lab), await addSite(lab, { domain: 'other.test' })];
    await startUnbound(await lab.host('resolver', { addresses: [RESOLVER] }), {
      hosts: [sender, postfix.host, sendmail.host],
      records: ['sender.test. A 198.51.100.254'],
    });
    client = new SmtpClient(sender);
    const start = async (name, site, startMta, options) => {
      const config = site.config({
        gate: { backend: 'smtp' },
        allowlist: { providers: [], addresses: [CLIENT, CROWD] },
        authentication: {},
      });
      site.host.writeFile('/var/tmp/hurry.cjs', HURRY);
      const [sidecar, mta] = await Promise.all([
        startSidecar(site.host, config, { env: { NODE_OPTIONS: '--require /var/tmp/hurry.cjs' } }),
        startMta(site.host, { domains: [site.domain], milter: true, ...options }),
      ]);
      sites[name] = { ...site, sidecar, mta };
    };
    await Promise.all([
      start('Postfix', postfix, startPostfix, {}),
      // As it comes, Sendmail itself refuses a header of over 32 KiB.
      start('Sendmail', sendmail, startSendmail, { mc: ["define(`confMAX_HEADERS_LENGTH', `1000000')dnl"] }),
    ]);
  });

  for (const name of ['Postfix', 'Sendmail']) {
    const target = (from = CLIENT) => ({ to: sites[name].mx[1].addresses[0], from, timeoutMs: 20_000 });
    const mail = (headers) => ({ sender: 'a@sender.test', recipients: [`a@${sites[name].domain}`], headers });

    async function assertChecked({ id, accepted, replies }) {
      assert.ok(accepted, replies.at(-1).text);
      const [delivered] = await sites[name].mta.mailbox.waitFor(id);
      const verdicts = delivered.headers('X-MXFallback').map((value) => value.split('; client')[0]);
      assert.deepEqual(verdicts, ['pass; reason=allowlist']);
      return delivered;
    }

    it(`still checks a sender that falls silent for hours after long EHLOs, through ${name}`, async () => {
      const { host, sidecar } = sites[name];
      const smtp = await client.connect(target());
      // Sendmail slows down after three, and soon hangs up.
      for (let left = name === 'Postfix' ? 80 : 1; left > 0; left--)
        await smtp.command(`EHLO ${'a'.repeat(1900)}`);
      host.writeFile('/var/tmp/hurry', '');
      await sidecar.waitForLog(/hours passed/);
      await assertChecked(await smtp.send(mail([FORGED])));
      await smtp.close();
    });

    it(`removes 1,000 forged headers, and defers a message with 8,000, through ${name}`, async () => {
      await assertChecked(await client.attempt(target(), mail(Array(1000).fill(FORGED))));
      for (const field of [
        FORGED,
        `Authentication-Results: mx.${sites[name].domain}; none`,
        'BIMI-Location: x',
      ]) {
        const { replies } = await client.attempt(target(), mail(Array(8000).fill(field)));
        assert.match(`${replies.at(-1).code} ${replies.at(-1).text}`, /^450 .*Too many /);
      }
    });

    it(`removes a sender's BIMI headers, but not its selector, through ${name}`, async () => {
      const fields = BIMI.flatMap((field) => [`${field}: v=BIMI1`, `${field.toLowerCase()} :\r\n v=BIMI1`]);
      const delivered = await assertChecked(
        await client.attempt(target(), mail([...fields, 'BIMI-Selector: s=a'])),
      );
      const left = [...BIMI, 'BIMI-Selector'].flatMap((field) => delivered.headers(field));
      assert.deepEqual(left, ['s=a']);
    });

    it(`turns away a network that holds too many sessions, and checks the others, through ${name}`, async () => {
      const holder = sites[name].host.spawn([process.execPath, '-e', HOLD], { name: 'idle sessions' });
      await holder.waitForLog(/held/);
      const smtp = await client.connect(target(CROWD));
      assert.equal((await smtp.greeting()).code, 421);
      await smtp.close();
      await assertChecked(await client.attempt(target(), mail([FORGED])));
      await holder.stop();
    });
  }
});
