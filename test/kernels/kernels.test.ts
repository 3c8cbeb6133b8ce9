// Runs cases.js on this machine's kernel, and on Debian's older ones under QEMU: emulated, with no network device.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { CHECKOUT, describeLab, installNft, PATH, unpackFrom } from '../lab/harness/index.js';

const KERNELS = { '5.10': 'bullseye', '6.1': 'bookworm' };
const MODULES =
  'net/{9p,netfilter,ipv4/netfilter,ipv6/netfilter} fs/{9p,fscache,netfs} drivers/{virtio,net/veth.ko} lib crypto';
const CASES = `PATH='${PATH}' TMPDIR=/var/tmp node --test-reporter=tap '${join(CHECKOUT, 'test/kernels/cases.js')}'`;
const TIMEOUT = 900_000;

function assertPassed(output) {
  assert.match(output, /^# pass [1-9]\d*\s+# fail 0\s+# cancelled 0\s+# skipped 0\s/m, output);
  assert.doesNotMatch(output, /^\s*not ok/m, output);
}

describeLab("the gate's rules", function (lab) {
  this.timeout(2 * TIMEOUT);

  for (const suite of ['bullseye', 'bookworm', 'trixie']) {
    it(`hold on this machine's kernel, with the nft of ${suite}`, async () => {
      const host = await lab.host(`nft-${suite}`);
      await installNft(host, suite);
      assertPassed((await host.run(['unshare', '--net', 'sh', '-c', CASES], { timeoutMs: TIMEOUT })).stdout);
    });
  }

  for (const [version, suite] of Object.entries(KERNELS)) {
    it(`hold on Linux ${version}`, async () => {
      assert.equal(process.arch, 'x64', "the emulated machine runs this one's programs, so it must be amd64");
      const [host, kernel] = await Promise.all([
        lab.host(suite, { packages: ['nftables', 'busybox-static', 'qemu-system-x86'] }),
        unpackFrom(suite, 'linux-image-amd64'),
      ]);
      host.writeFile('/var/tmp/initrd/command', CASES);
      await host.sh(
        `cd /var/tmp/initrd
        release=$(ls "$KERNEL/usr/lib/modules")
        mkdir -p bin proc host lib/modules/$release
        cp /usr/bin/busybox bin/
        install "$INIT" init
        cp "$KERNEL/boot/vmlinuz-$release" ../vmlinuz
        cd "$KERNEL/usr/lib/modules/$release/kernel"
        for part in ${MODULES}; do
          if [ -e $part ]; then cp -a --parents $part /var/tmp/initrd/lib/modules/$release/; fi
        done
        cd /var/tmp/initrd
        busybox depmod -b . $release
        find . | busybox cpio -o -H newc >../initrd.cpio`,
        { env: { KERNEL: kernel, INIT: join(import.meta.dirname, 'init.sh') } },
      );
      const { stdout } = await host.sh(
        `exec qemu-system-x86_64 -accel tcg -smp 1 -m 1024 -nodefaults -nic none -display none -no-reboot \\
          -serial stdio -kernel /var/tmp/vmlinuz -initrd /var/tmp/initrd.cpio \\
          -append 'console=ttyS0 quiet panic=-1 mitigations=off cryptomgr.notests' \\
          -virtfs local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap`,
        { timeoutMs: TIMEOUT },
      );
      assert.ok(stdout.includes(`Linux ${version}.`), stdout);
      assertPassed(stdout);
      assert.match(stdout, /^ended with status 0\s/m, stdout);
    });
  }
});
