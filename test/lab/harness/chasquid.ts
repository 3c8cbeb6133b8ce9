// Debian's chasquid as a sender, with one user who submits over TLS.
import { submitByCurl } from './curl.js';
import type { Host } from './host.js';
import type { LabProcess } from './process.js';
import { linesMatching, type Sender } from './sender.js';

const PORT = 465;
const PASSWORD = 'secret';

/** Its domain is the host's parent. It takes mail from any other for forwarded, and rewrites the sender. */
export async function startChasquid(host: Host): Promise<Sender> {
  await host.install('chasquid', 'curl', 'openssl');
  const domain = host.name.slice(host.name.indexOf('.') + 1);
  const user = `someone@${domain}`;
  const settings = [
    `hostname: "${host.name}"`,
    'smtp_address: "127.0.0.1:25"',
    'submission_address: "127.0.0.1:587"',
    `submission_over_tls_address: "127.0.0.1:${PORT}"`,
    'mail_log_path: "<stdout>"',
  ];
  host.writeFile('/etc/chasquid/chasquid.conf', `${settings.join('\n')}\n`);
  await host.sh(`
    mkdir -p /var/lib/chasquid /etc/chasquid/certs/${host.name}
    cd /etc/chasquid/certs/${host.name}
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=${host.name} \\
      -keyout privkey.pem -out fullchain.pem`);
  // In the clear, as scrypt would add its own time to every submission.
  const users = `users: { key: "someone" value: { plain: { password: "${PASSWORD}" } } }\n`;
  host.writeFile(`/etc/chasquid/domains/${domain}/users`, users);
  const daemons: LabProcess[] = [];
  const start = async () => {
    daemons.push(host.spawn(['chasquid']));
    await host.waitForPort(PORT, daemons.at(-1));
  };
  await start();
  // A submission must not meet a restart.
  let last: Promise<unknown> = Promise.resolve();
  const inTurn = <T>(job: () => Promise<T>): Promise<T> => (last = last.then(job, job));
  const server = ['--insecure', '--user', `${user}:${PASSWORD}`, `smtps://127.0.0.1:${PORT}/${host.name}`];
  return {
    host,
    submit: (mail) => inTurn(() => submitByCurl(host, server, mail)),
    deferrals: () => daemons.flatMap(({ log }) => linesMatching(log, /failed \(temporary\)/)),
    // It has no command for this, but tries its whole queue when it starts.
    flush: () => inTurn(() => daemons.at(-1)!.stop().then(start)),
  };
}
