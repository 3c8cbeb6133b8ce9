// Debian's Courier as a sender, with its settings unedited. Only the scheduler runs.
import type { Host } from './host.js';
import { linesMatching, runForking, type Sender, submitWith } from './sender.js';
import { startSyslog } from './syslog.js';
import { waitFor } from './wait.js';

export async function startCourier(host: Host): Promise<Sender> {
  await host.install('courier-mta');
  const syslog = await startSyslog(host);
  host.addUser('courier');
  host.writeFile('/etc/courier/me', `${host.name}\n`);
  host.writeFile('/etc/courier/locals', 'localhost\n');
  // The owners and modes that the package's maintainer scripts set.
  await host.sh(`
    touch /etc/environment
    install -d -g courier -m 775 /run/courier
    chown -R courier: /var/lib/courier /usr/lib/courier/courier/submitmkdir
    chmod 770 /var/lib/courier/tmp
    chmod 4755 /usr/lib/courier/courier/submitmkdir
    chgrp courier /usr/sbin/sendmail
    chmod 2755 /usr/sbin/sendmail
    makealiases`);
  await runForking(host, ['courier', 'start']);
  await waitFor(`Courier to start on ${host.name}`, () => syslog.log.includes('Waiting.'));
  return {
    host,
    submit: (mail) => submitWith(host, ['sendmail'], mail),
    deferrals: () => linesMatching(syslog.log, /status: deferred/),
    flush: () => runForking(host, ['courier', 'flush']),
  };
}
