// Debian's Postfix with its stock settings, as a sender, a receiver or both.
import { readFileSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import type { Host } from './host.js';
import { compose, type Mail, Mailbox } from './message.js';
import { CHECKOUT } from './packages.js';
import type { LabProcess } from './process.js';
import type { Sender } from './sender.js';
import { waitFor } from './wait.js';

export interface PostfixOptions {
  /** It accepts any recipient in these, and delivers to `mailbox`. */
  domains?: string[];
  /** Paste postfix/policy.cf, unedited. */
  policy?: boolean;
  /** Paste postfix/milter.cf, unedited. */
  milter?: boolean;
  /** Paste postfix/rfc2505.cf, unedited. */
  rfc2505?: boolean;
  /** More lines for main.cf. They come last, so they win. */
  main?: string[];
  /** More lines for master.cf. */
  master?: string[];
}

/** One status line of the log: one try for one recipient. */
export interface Delivery {
  recipient: string;
  status: 'sent' | 'deferred' | 'bounced';
  /** The address that answered last, if any did. */
  relay: string | undefined;
  /** Seconds since submission. */
  delay: number;
  /** Seconds for DNS, any MX hosts that failed, the connection and EHLO: the third figure of delays=. */
  connectDelay: number;
  line: string;
}

const LOG_FILE = '/var/log/postfix.log';
const QUEUES = 'active bounce corrupt defer deferred flush hold incoming private saved trace';

export class Postfix implements Sender {
  process!: LabProcess;

  constructor(
    readonly host: Host,
    readonly mailbox: Mailbox,
  ) {}

  get log(): string {
    return this.host.readFile(LOG_FILE);
  }

  /** Runs the master directly: "postfix start" spends seconds on checking file permissions. */
  async start(): Promise<void> {
    const from = this.log.length;
    this.process = this.host.spawn(['/usr/lib/postfix/sbin/master']);
    await waitFor(`Postfix to start on ${this.host.name}`, () => {
      if (!this.process.running) throw new Error(`Postfix did not start:\n${this.log.slice(from)}`);
      return this.log.includes('daemon started', from);
    });
  }

  /** A child that the master has only just forked outlives it, with its lock and ports. So this waits for all. */
  async stop(): Promise<void> {
    await this.process.stop();
    const left = "find /proc/[0-9]*/exe -lname '/usr/lib/postfix/sbin/*' 2>/dev/null || true";
    await waitFor(
      `Postfix to end on ${this.host.name}`,
      async () => (await this.host.sh(left)).stdout === '',
    );
  }

  /** Stops and starts, so that no process with the old settings is left. */
  async restart(): Promise<void> {
    await this.stop();
    await this.host.sh('touch -d @1000000000 /etc/postfix/*.cf');
    await this.start();
  }

  /** Queues a message with sendmail(1), and returns its id. */
  async submit(mail: Mail): Promise<string> {
    const { id, sender, text } = compose(mail);
    await this.host.run(['sendmail', '-i', '-f', sender || '<>', '--', ...mail.recipients], { input: text });
    return id;
  }

  /** Submits a message, and returns the outcome of the first try for each recipient. */
  async send(mail: Mail): Promise<Delivery[]> {
    return this.waitForDeliveries(await this.submit(mail), mail.recipients.length);
  }

  /** The tries so far, for one message or for all. */
  deliveries(id?: string): Delivery[] {
    const lines = this.log.split('\n').slice(0, -1);
    const queueId = lines.find((line) => line.endsWith(`: message-id=<${id}>`))?.split(': ')[1];
    return lines.flatMap((line) => {
      const match = / (\w+): to=<(.*?)>,.* relay=(\S+),.* delay=(\S+), delays=(\S+),.*? status=(\w+)/.exec(
        line,
      );
      if (!match || (id !== undefined && match[1] !== queueId)) return [];
      return {
        recipient: match[2]!,
        status: match[6] as Delivery['status'],
        relay: /\[(.*)\]/.exec(match[3]!)?.[1],
        delay: Number(match[4]),
        connectDelay: Number(match[5]!.split('/')[2]),
        line,
      };
    });
  }

  waitForDeliveries(id: string, count = 1, timeoutMs = 45_000): Promise<Delivery[]> {
    const check = () => {
      const found = this.deliveries(id);
      return found.length >= count && found;
    };
    return waitFor(`${this.host.name} to try <${id}>`, check, timeoutMs);
  }

  deferrals(): string[] {
    return this.deliveries().flatMap(({ status, line }) => (status === 'deferred' ? line : []));
  }

  /** Retries deferred mail now. */
  async flush(): Promise<void> {
    await this.host.run(['postqueue', '-f']);
  }
}

/** Gives the host's MTA a user, by Cyrus SASL. Returns the command that logs in. */
export async function addLogin(host: Host): Promise<string> {
  await host.install('sasl2-bin', 'libsasl2-modules');
  for (const file of [
    '/etc/postfix/sasl/smtpd.conf',
    '/usr/lib/sasl2/smtpd.conf',
    '/usr/lib/sasl2/Sendmail.conf',
  ])
    host.writeFile(file, 'pwcheck_method: auxprop\nauxprop_plugin: sasldb\nmech_list: PLAIN\n');
  await host.sh(`echo secret | saslpasswd2 -p -c -u ${host.name} ann; chmod 644 /etc/sasldb2`);
  return `AUTH PLAIN ${Buffer.from(`\0ann@${host.name}\0secret`).toString('base64')}`;
}

/** For master.cf: a submission port that only users who log in may use. */
export const SUBMISSION =
  'submission inet n - n - - smtpd -o smtpd_sasl_auth_enable=yes ' +
  '-o smtpd_relay_restrictions=permit_sasl_authenticated,reject';

export async function startPostfix(host: Host, options: PostfixOptions = {}): Promise<Postfix> {
  await host.install('postfix');
  host.addUser('postfix');
  host.addUser('postdrop');
  const snippet = (name: string) => readFileSync(join(CHECKOUT, 'postfix', name), 'utf8');
  const main = [
    'compatibility_level = 3.6',
    `myhostname = ${host.name}`,
    `mydestination = ${(options.domains ?? []).join(' ')}`,
    'mynetworks = 127.0.0.0/8 [::1]/128',
    'inet_protocols = all',
    `maillog_file = ${LOG_FILE}`,
    // Short queue ids are reused, which would confuse one message with another in the log.
    'enable_long_queue_ids = yes',
    'alias_maps =',
    'local_recipient_maps =',
    'local_transport = lab',
    'lab_destination_recipient_limit = 1',
    options.rfc2505 ? snippet('rfc2505.cf') : '',
    options.policy ? snippet('policy.cf') : '',
    options.milter ? snippet('milter.cf') : '',
    ...(options.main ?? []),
  ];
  const master = [
    // No chroot: it is Debian's init script that fills it.
    host.readFile('/usr/share/postfix/master.cf.dist').replace(/^(\w+(?: +\S+){3} +)y/gm, '$1n'),
    `lab unix - n n - - pipe user=nobody argv=${Mailbox.COMMAND} \${recipient}`,
    ...(options.master ?? []),
  ];
  for (const [file, lines] of Object.entries({ main, master })) {
    host.writeFile(`/etc/postfix/${file}.cf`, `${lines.join('\n')}\n`);
    // Postfix waits for a file to stop changing if it is less than a second old.
    utimesSync(host.path(`/etc/postfix/${file}.cf`), 1e9, 1e9);
  }
  await host.sh(`
    # As systemd sets it. With the kernel's 10, a few warnings at start block postlogd on its own socket.
    echo 512 >/proc/sys/net/unix/max_dgram_qlen
    cp /usr/share/postfix/dynamicmaps.cf /etc/postfix/
    mkdir -p /var/spool/postfix/pid
    cd /var/spool/postfix
    install -d -o postfix -m 700 ${QUEUES} /var/lib/postfix
    install -d -o postfix -g postdrop -m 1730 maildrop
    install -d -o postfix -g postdrop -m 2710 public
    chgrp postdrop /usr/sbin/post{drop,queue}
    chmod g+s /usr/sbin/post{drop,queue}`);
  const postfix = new Postfix(host, await Mailbox.create(host));
  host.writeFile(LOG_FILE, '');
  host.addLog('postfix', () => postfix.log);
  await postfix.start();
  return postfix;
}
