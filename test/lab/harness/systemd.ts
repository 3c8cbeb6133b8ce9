// Debian's systemd as process 1. It knows only its targets, the journal and the units in /etc/systemd/system,
// so nothing runs that would set up or tidy the real machine, which it sees read-only.
import { existsSync, mkdtempSync, readdirSync, readFileSync, rmdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { Host } from './host.js';
import { CHECKOUT } from './packages.js';
import { waitFor } from './wait.js';

const UNITS = '/run/lab/units';
const TARGETS = 'sysinit basic multi-user network-online shutdown sockets local-fs';

/** $0 is the control group. The other arguments are directories to keep in sight. */
const ENTER = `echo 0 >"$0/cgroup.procs"
  exec unshare --cgroup --mount --pid --mount-proc --kill-child bash -ec "$BOOT" boot "$@"`;
const BOOT = `
  read -r pid _ </run/lab/proc/self/stat
  mkdir /run/lab/tmp
  mount -n -t tmpfs -o mode=1777 lab /run/lab/tmp
  for kept in "$@"; do
    case $kept in /tmp/*) mkdir -p "/run/lab$kept" && mount -n --rbind "$kept" "/run/lab$kept" ;; esac
  done
  mount -n --rbind /run/lab/tmp /tmp
  mkdir -p /dev/pts
  mount -n -t devpts -o newinstance,ptmxmode=666 devpts /dev/pts
  ln -sf pts/ptmx /dev/ptmx
  [ -e /dev/tty ] || mknod -m 666 /dev/tty c 5 0
  mount -n -t sysfs -o ro sysfs /sys
  mount -n -t cgroup2 cgroup2 /sys/fs/cgroup
  mount -n --bind /proc/sys /proc/sys
  mount -n --bind /proc/sys/net /proc/sys/net
  mount -n -o remount,bind,ro /proc/sys
  mount -n -o remount,bind,ro /
  echo "pid $pid"
  exec env -i container=lab SYSTEMD_UNIT_PATH=/etc/systemd/system:${UNITS} \\
    /usr/lib/systemd/systemd --unit=multi-user.target`;

export interface Systemd {
  /** The same host, seen from under systemd. Use it in place of the other from now on. */
  host: Host;
  /** Ends everything under systemd, and removes its control group from the real machine. */
  stop(): Promise<void>;
}

/** A new group below the caller's own. */
function makeControlGroup(): string {
  const root = /^\S+ (\S+) cgroup2 /m.exec(readFileSync('/proc/mounts', 'utf8'))?.[1];
  const own = /^0::(.*)/m.exec(readFileSync('/proc/self/cgroup', 'utf8'))?.[1];
  if (!root || !own)
    throw new Error('systemd needs a cgroup2 file system, and this machine has none mounted');
  return mkdtempSync(join(root, own, 'mxfallback-lab-'));
}

function removeControlGroup(group: string): void {
  for (const entry of readdirSync(group, { withFileTypes: true }))
    if (entry.isDirectory()) removeControlGroup(join(group, entry.name));
  rmdirSync(group);
}

export async function bootSystemd(outer: Host): Promise<Systemd> {
  await outer.install('systemd');
  await outer.sh(`
    rm -rf /etc/systemd/system /etc/machine-id /usr/lib/systemd/system-generators
    mkdir -p /etc/systemd/system ${UNITS}/sysinit.target.wants
    systemd-id128 new >/etc/machine-id
    cd /usr/lib/systemd/system
    for name in ${TARGETS}; do cp $name.target ${UNITS}; done
    cp systemd-journald.{service,socket} ${UNITS}
    ln -s ../systemd-journald.service ${UNITS}/sysinit.target.wants/`);
  outer.writeFile('/etc/systemd/journald.conf', '[Journal]\nStorage=volatile\nReadKMsg=no\nAudit=no\n');
  const group = makeControlGroup();
  const init = outer.spawn(['bash', '-ec', ENTER, group, CHECKOUT, dirname(process.execPath)], {
    name: 'systemd',
    env: { BOOT },
  });
  async function stop(): Promise<void> {
    await init.stop('SIGKILL');
    const events = join(group, 'cgroup.events');
    await waitFor("systemd's processes to end", () => readFileSync(events, 'utf8').includes('populated 0'));
    removeControlGroup(group);
  }
  try {
    const [, pid] = await init.waitForLog(/^pid (\d+)$/m);
    const host = Object.create(outer, { pid: { value: Number(pid) } }) as Host;
    await waitFor('systemd to listen', () => {
      if (!init.running) throw new Error(`systemd did not start:\n${init.log}`);
      return existsSync(outer.path('/run/systemd/private'));
    });
    await host.run(['systemctl', 'start', 'multi-user.target']);
    return { host, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}
