import assert from 'node:assert/strict';
import {
  addSite,
  describeLab,
  RESOLVER,
  SmtpClient,
  startPostfix,
  startRedis,
  startSidecar,
  startUnbound,
} from './harness/index.js';
import { addLogin } from './harness/postfix.js';

const CLIENT = '198.51.100.7';
const DOORS = ['milter', 'policy'];
const rule = (by, limit, changes = {}) => ({ by, limit, per: '1h', ...changes });

describeLab('rates for the site and by recipient domain, on Redis', (lab) => {
  const sites = {};
  let client;

  before(async () => {
    const sender = await lab.host('out.sender.test', { addresses: [CLIENT], resolver: RESOLVER });
    for (const door of DOORS) sites[door] = await addSite(lab, { domain: `${door}.test`, size: 2 });
    const hosts = [sender, ...DOORS.map((door) => sites[door].host)];
    await startUnbound(await lab.host('resolver', { addresses: [RESOLVER] }), { hosts });
    client = new SmtpClient(sender);
    const start = async (door) => {
      const site = sites[door];
      await startRedis(site.host, 'password');
      site.login = await addLogin(site.host);
      const users = { verdicts: 'authenticated' };
      const config = site.config({
        gate: { backend: 'smtp' },
        allowlist: { providers: [], addresses: [CLIENT] },
        store: 'redis://:password@127.0.0.1',
        rate: [
          rule('site', 3),
          rule('recipient_domain', 2),
          rule('login', 1, { exempt_logins: `Ann@${site.host.name}` }),
          rule('site', 2, { ...users, name: 'users', exempt_logins: 'bob' }),
        ],
      });
      const main = ['smtpd_sasl_auth_enable = yes'];
      if (door === 'policy') main.push('smtpd_recipient_restrictions = $mxfallback_policy');
      [site.sidecar] = await Promise.all([
        startSidecar(site.host, config),
        startPostfix(site.host, { domains: [site.domain, 'second.test'], [door]: true, main }),
      ]);
    };
    await Promise.all(DOORS.map(start));
  });

  /** The reply to one message for each domain: its code, and for a refusal whose counter it names. */
  async function offer({ mx }, domains, login?) {
    const connection = await client.connect({ from: CLIENT, to: mx[0].addresses[0] });
    await connection.command('EHLO out.sender.test');
    if (login) assert.equal((await connection.command(login)).code, 235);
    const replies = [];
    for (const domain of domains) {
      await connection.command('MAIL FROM:<a@sender.test>');
      const { code, text } = await connection.command(`RCPT TO:<b@${domain}>`);
      replies.push(code === 250 ? code : `${code} ${/for this ([\w ]+)/.exec(text)?.[1] ?? text}`);
      await connection.command('RSET');
    }
    await connection.close();
    return replies;
  }

  for (const door of DOORS) {
    it(`admits exactly each limit through the ${door}, until it is forgotten`, async () => {
      const site = sites[door];
      const [own, second] = [site.domain, 'second.test'];
      assert.deepEqual(await offer(site, [own, own, own, second, second]), [
        250,
        250,
        '450 recipient domain',
        250,
        '450 site',
      ]);
      const { stdout } = await site.host.run(['redis-cli', '-a', 'password', 'keys', '*']);
      for (const name of ['site-messages-1h', 'recipient_domain-messages-1h'])
        assert.ok(stdout.includes(name), stdout);
      await site.sidecar.cli(['forget', 'site']);
      assert.deepEqual(await offer(site, [own, second]), ['450 recipient domain', 250]);
      await site.sidecar.cli(['forget', own]);
      assert.deepEqual(await offer(site, [own]), [250]);
    });

    it(`exempts a login through the ${door}, from the one rule that names it`, async () => {
      const site = sites[door];
      assert.deepEqual(await offer(site, Array(3).fill(site.domain), site.login), [250, 250, '450 site']);
    });
  }
});
