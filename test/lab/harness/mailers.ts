// Real programs that send straight to a domain's MX hosts, and keep no queue. Each needs a host of its own.
import type { Host } from './host.js';
import { compose, type Mail } from './message.js';
import { npmPackage } from './npm.js';

export interface Mailer {
  readonly host: Host;
  /** Makes its only try. Returns the message's id if it was accepted. */
  send(mail: Mail): Promise<string | undefined>;
}

/** Long enough for six silent addresses, where the host gives up on each within seconds. */
const TIMEOUT_MS = 120_000;

/** `undelivered` has the exit statuses that mean so. Any other failure is the lab's own, and throws. */
async function tryOnce(host: Host, command: string[], input: string, undelivered: number[]) {
  const { code, stdout, stderr } = await host.run(command, { input, check: false, timeoutMs: TIMEOUT_MS });
  host.addLog('mailer', () => stdout + stderr);
  if (code === 0) return true;
  if (undelivered.includes(code!)) return false;
  throw new Error(`${host.name}: the mailer ended with status ${code}:\n${stdout}${stderr}`);
}

/** From its manual: no connection, or a refusal of the greeting, HELO, MAIL, RCPT, DATA or the message. */
const SWAKS_UNDELIVERED = [2, 21, 22, 23, 24, 25, 26];

export async function startSwaks(host: Host): Promise<Mailer> {
  // Without Net::DNS it sends to localhost.
  await host.install('swaks', 'libnet-dns-perl');
  return {
    host,
    async send(mail) {
      const { id, sender, text } = compose(mail);
      const command = ['swaks', '--from', sender || '<>', '--to', mail.recipients.join(), '--data', '-'];
      return (await tryOnce(host, command, text, SWAKS_UNDELIVERED)) ? id : undefined;
    },
  };
}

const SCRIPT_UNDELIVERED = 75;
const SCRIPT = `
  const mail = JSON.parse(fs.readFileSync(0, 'utf8'));
  require(process.argv[1])({ silent: true })(mail, (error) => {
    if (error) console.error(error.message);
    process.exit(error ? ${SCRIPT_UNDELIVERED} : 0);
  });`;

/** npm's `sendmail`. It writes the message itself, so `headers` are not sent. */
export async function startNpmSendmail(host: Host): Promise<Mailer> {
  const command = [process.execPath, '-e', SCRIPT, await npmPackage('sendmail', '1.6.1')];
  return {
    host,
    async send(mail) {
      const { id, sender } = compose(mail);
      const fields = { from: sender, to: mail.recipients, messageId: id, text: mail.body ?? 'Hello.' };
      return (await tryOnce(host, command, JSON.stringify(fields), [SCRIPT_UNDELIVERED])) ? id : undefined;
    },
  };
}
