// Odd spellings of the envelope, by milter: what we judge is what Postfix and Sendmail deliver.
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { parseMailbox } from '../../src/base/net/mailbox.js';
import { SEED } from '../fixtures.js';
import { spelt } from '../smtp/session/spellings.js';
import {
  addSite,
  describeLab,
  RESOLVER,
  SmtpClient,
  startPostfix,
  startSendmail,
  startSidecar,
  startUnbound,
  waitFor,
} from './harness/index.js';

const CLIENT = '198.18.1.7';
const SPELLINGS = 40;
const RULES = [
  'refuse sender *@spam.test 5xx',
  'refuse recipient closed@* 5xx',
  'refuse recipient old@* 5xx',
];
// Both MTAs slow down or drop a client that makes many mistakes.
const POSTFIX = [
  'smtpd_error_sleep_time = 0',
  'smtpd_soft_error_limit = 1000',
  'smtpd_hard_error_limit = 1000',
];
const SENDMAIL = [
  "define(`confTO_IDENT', `0')dnl",
  "define(`confMAX_NOOP_COMMANDS', `0')dnl",
  "FEATURE(`virtusertable', `text -k0 -v1 /etc/mail/virtual')dnl",
];

describeLab('odd spellings of the envelope', (lab) => {
  const sites = {};
  let client;

  before(async () => {
    const postfix = await addSite(lab, { domain: 'postfix.test', size: 2 });
    const sendmail = await addSite(lab, { domain: 'sendmail.test', size: 2 });
    await startUnbound(await lab.host('resolver', { addresses: [RESOLVER] }), {
      hosts: [postfix.host, sendmail.host],
      records: [
        ...['bank', 'spam', 'postfix', 'sendmail'].map((name) => `${name}.test. A 198.51.100.254`),
        'bank.test. TXT "v=spf1 -all"',
      ],
    });
    sendmail.host.writeFile('/etc/mail/virtual', 'old@sendmail.test new\n');
    async function start(name, site, startMta, options) {
      site.host.writeFile('/etc/mxfallback/access.rules', RULES.join('\n'));
      const config = site.config({
        gate: { backend: 'smtp' },
        log: { format: 'json' },
        allowlist: { providers: [], addresses: [CLIENT] },
        access: { rules: 'access.rules', exempt_recipients: ['postmaster@'] },
        authentication: {},
      });
      const sidecar = await startSidecar(site.host, config);
      const mta = await startMta(site.host, { domains: [site.domain], milter: true, ...options });
      sites[name] = { ...site, sidecar, mta };
    }
    await Promise.all([
      start('Postfix', postfix, startPostfix, {
        // With R, the delivery has a Return-Path.
        master: [
          'marked unix - n n - - pipe flags=R user=nobody argv=/usr/local/bin/lab-deliver ${recipient}',
        ],
        main: [...POSTFIX, 'local_transport = marked'],
      }),
      start('Sendmail', sendmail, startSendmail, { mc: SENDMAIL }),
    ]);
    client = new SmtpClient(await lab.host('sender', { addresses: [CLIENT] }));
  });

  for (const name of ['Postfix', 'Sendmail']) {
    describe(name, () => {
      const domain = `${name.toLowerCase()}.test`;
      let connection;

      before(async () => {
        connection = await client.connect({ to: sites[name].mx[1].addresses[0] });
        await connection.command('EHLO greeting.test');
      });
      after(() => connection.close());

      /** Returns the last reply. */
      async function send(from, to, id) {
        const body = `From: a@sender.test\r\nMessage-ID: <${id}>\r\n\r\nHello.\r\n.`;
        let reply;
        for (const line of [`MAIL FROM:<${from}>`, `RCPT TO:<${to}>`, 'DATA', body]) {
          reply = await connection.command(line);
          if (reply.code >= 400) break;
        }
        if (reply.code >= 400) await connection.command('RSET');
        assert.notEqual(reply.code, 0, `${name} hung up at ${from} to ${to}`);
        return reply;
      }

      it('takes no one for postmaster who is not', async () => {
        const { text } = await send('x@spam.test', `postmaster+ <u@${domain}>`, 'posing');
        assert.match(text, /^550 .*Mail from this sender is refused/);
        assert.equal((await send('x@spam.test', `postmaster(x)@${domain}`, 'real')).code, 250);
      });

      it('checks SPF for a domain that a comment follows', async () => {
        await send('a@bank.test(x)', `u@${domain}`, 'bank');
        const [message] = await sites[name].mta.mailbox.waitFor('bank');
        assert.match(message.headers('Authentication-Results').join(), /spf=fail/);
      });

      it('refuses a sender that a semicolon follows', async () => {
        const { text } = await send('x@spam.test;', `u@${domain}`, 'semicolon');
        assert.match(text, /^550 .*Mail from this sender is refused/);
      });

      it('refuses a recipient however it is spelt, and whatever it is an alias of', async () => {
        for (const to of [`x <closed@${domain}>`, `closed%${domain}@${domain}`, `old@${domain}(x)`])
          assert.match(
            (await send('a@bank.test', to, 'closed')).text,
            /Mail to this recipient is refused/,
            to,
          );
      });

      it('judges the sender and the recipient that are delivered', async () => {
        const { sidecar, mta } = sites[name];
        const pairs = fc.sample(fc.tuple(spelt('bank.test'), spelt(domain)), { ...SEED, numRuns: SPELLINGS });
        let delivered = 0;
        for (const [index, [from, to]] of pairs.entries()) {
          const reply = await send(from, to, `spelling-${index}`);
          if (reply.code !== 250) continue;
          delivered++;
          const [queueId] = /(?<=queued as )\w+|\w+(?= Message accepted)/.exec(reply.text)!;
          const judged = await waitFor('the verdict', () => {
            const lines = sidecar.log.split('\n').slice(0, -1);
            const at = lines.findIndex((line) => line.includes(queueId));
            const verdict = lines.slice(0, at + 1).findLast((line) => line.includes('"from":'));
            return verdict && JSON.parse(verdict);
          });
          const [message] = await mta.mailbox.waitFor(`spelling-${index}`);
          const path = message.headers('Return-Path')[0].replace(/^<|>$|["\\]/g, '');
          const typed = JSON.stringify({
            from,
            to,
            judged: [judged.from, judged.to],
            path,
            got: message.recipient,
          });
          // Sendmail gives the local part alone, and neither gives it in quotes.
          const user = message.recipient.toLowerCase().replace(new RegExp(`@${domain}\\.?$`), '');
          assert.deepEqual(parseMailbox(judged.from), parseMailbox(path), typed);
          assert.deepEqual(parseMailbox(judged.to), { local: user, domain }, typed);
        }
        assert.ok(delivered > SPELLINGS / 3, `only ${delivered} were delivered`);
      });
    });
  }
});
