// Debian's Docker on a lab host, and Postfix in a container of it. No image is pulled.
import { randomUUID } from 'node:crypto';
import { installIptables } from './firewalls.js';
import type { Host } from './host.js';
import { Mailbox } from './message.js';
import { type PostfixOptions, startPostfix } from './postfix.js';
import type { LabProcess } from './process.js';
import { waitFor } from './wait.js';

/** Shared with every container, at the same path. */
export const SOCKET_DIRECTORY = '/var/spool/postfix/mxfallback';
const MAIL_DIRECTORY = '/var/mail/lab';

export class Docker {
  private daemon?: LabProcess;
  private readonly cgroup = `mxfallback-lab-${randomUUID()}`;

  constructor(readonly host: Host) {}

  /** `flags` are dockerd's. Images outlast a `stop`. */
  async start(flags: string[] = []): Promise<void> {
    const own = ['--bip=198.19.0.1/24', '--storage-driver=vfs', `--cgroup-parent=/${this.cgroup}`];
    // containerd makes directories in /opt, which is the real machine's.
    const script = 'mount -n -t tmpfs opt /opt; exec dockerd --exec-opt=native.cgroupdriver=cgroupfs "$@"';
    const command = ['unshare', '--mount', 'sh', '-ec', script, 'sh', ...own, ...flags];
    this.daemon = this.host.spawn(command, { name: 'dockerd', cwd: '/' });
    await this.daemon.waitForLog(/API listen on/, { timeoutMs: 120_000 });
  }

  /** Call it before the lab closes: the containers' cgroup is the one thing that the kernel would keep. */
  async stop(): Promise<void> {
    if (this.daemon?.running) await this.removeContainers();
    await this.daemon?.stop();
    await this.host.sh(`cd /sys/fs/cgroup; [ ! -d ${this.cgroup} ] || find ${this.cgroup} -type d -delete`);
  }

  async removeContainers(): Promise<void> {
    await this.host.sh('docker ps --all --quiet | xargs -r docker rm --force');
  }

  /** Sets Postfix up on `builder`, so that Docker's host has none, and imports it as the image `postfix`. */
  async buildPostfix(builder: Host, options: PostfixOptions): Promise<Mailbox> {
    await (await startPostfix(builder, options)).stop();
    await builder.sh(`
      mkdir /var/tmp/image && cd /var/tmp/image
      for tree in bin sbin lib lib64; do mkdir -p usr/$tree && ln -s usr/$tree; done
      programs=$(echo /usr/lib/postfix/sbin/* /usr/sbin/post{conf,fix} /bin/{sh,cat,mktemp,mv} ${Mailbox.COMMAND})
      libraries=$(ldd $programs 2>/dev/null | grep -o '/[^ :]* (' | tr -d ' (' | sort -u)
      tar -chP $programs $libraries /etc/{postfix,passwd,group,services,nsswitch.conf} | tar -x --keep-directory-symlink
      mkdir -p var/{lib,log,spool}
      for tree in lib spool; do cp -a /var/$tree/postfix var/$tree/; done
      tar -cf ../image.tar .`);
    const image = `/run/lab/proc/${builder.pid}/root/var/tmp/image.tar`;
    await this.host.sh(`docker import - postfix <${image}`);
    const group = /^postfix:x:(\d+)/m.exec(builder.readFile('/etc/group'))![1]!;
    await this.host.run(['install', '-d', '-g', group, '-m', '2750', SOCKET_DIRECTORY]);
    return Mailbox.create(this.host);
  }

  /** `flags` are those of `docker run`, such as `--publish`. */
  async runPostfix(flags: string[]): Promise<void> {
    const log = `/var/log/${randomUUID()}.log`;
    this.host.writeFile(log, '');
    this.host.addLog('postfix in a container', () => this.host.readFile(log));
    const volumes = [
      `${log}:/var/log/postfix.log`,
      ...[SOCKET_DIRECTORY, MAIL_DIRECTORY].map((d) => `${d}:${d}`),
    ];
    await this.host.run([
      ...['docker', 'run', '--detach', '--pull=never', '--sysctl=net.unix.max_dgram_qlen=512'],
      ...volumes.map((volume) => `--volume=${volume}`),
      ...flags,
      ...['postfix', '/usr/lib/postfix/sbin/master', '-i'],
    ]);
    await waitFor('Postfix to start in its container', () =>
      this.host.readFile(log).includes('daemon started'),
    );
  }
}

export async function startDocker(host: Host, flags?: string[]): Promise<Docker> {
  await host.install('docker.io');
  await installIptables(host);
  // Docker looks its bridge up in /sys, which must therefore be that of this host's network.
  await host.sh('mount -n -t sysfs sysfs /sys; mount -n -t cgroup2 cgroup2 /sys/fs/cgroup');
  const docker = new Docker(host);
  await docker.start(flags);
  return docker;
}
