// The firewalls that distributions ship, with their stock settings and SMTP and DNS opened.
import type { Host } from './host.js';
import { waitFor } from './wait.js';

export interface Firewall {
  /** The commands with which an operator has it load its rules anew. */
  readonly reloads: string[];
}

/** Installs iptables, and picks its nf_tables variant as Debian does. */
export async function installIptables(host: Host): Promise<void> {
  await host.install('iptables');
  await host.sh(
    'for name in ip{,6}tables{,-save,-restore}; do ln -sf xtables-nft-multi /usr/sbin/$name; done',
  );
}

export async function startFirewalld(host: Host): Promise<Firewall> {
  await host.install('dbus', 'firewalld');
  host.addUser('messagebus');
  await host.sh('mkdir -p /run/dbus; dbus-uuidgen >/etc/machine-id');
  const bus = host.spawn(['dbus-daemon', '--system', '--nofork', '--nopidfile', '--print-address']);
  await bus.waitForLog(/^unix:/m);
  const firewalld = host.spawn(['firewalld', '--nofork', '--nopid', '--log-target', 'console']);
  await waitFor(
    'firewalld to start',
    async () => {
      if (!firewalld.running) throw new Error(`firewalld did not start:\n${firewalld.log}`);
      return (await host.run(['firewall-cmd', '--state'], { check: false })).code === 0;
    },
    120_000,
  );
  await host.sh('firewall-cmd --permanent --add-service=smtp --add-service=dns; firewall-cmd --reload');
  return { reloads: ['firewall-cmd --reload', 'firewall-cmd --complete-reload'] };
}

export async function startUfw(host: Host): Promise<Firewall> {
  await host.install('ufw');
  await installIptables(host);
  await host.sh(`
    cp /usr/share/ufw/ufw.conf /usr/share/ufw/iptables/*.rules /etc/ufw/
    ufw allow 25/tcp
    ufw allow 53
    ufw --force enable`);
  return { reloads: ['ufw reload', 'ufw disable && ufw --force enable'] };
}
