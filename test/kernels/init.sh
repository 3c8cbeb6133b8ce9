#!/bin/busybox sh
# Process 1 of the emulated machine. Runs /command on the lab host's files, which it can only read.
/bin/busybox --install -s /bin
export PATH=/bin
(
  set -e
  mount -t proc proc /proc
  # The kernel loads what the rules need by itself, from this root.
  echo /bin/modprobe >/proc/sys/kernel/modprobe
  modprobe -a virtio_pci 9pnet_virtio 9p crc32c_generic
  mount -t 9p -o ro,trans=virtio,version=9p2000.L,cache=loose,msize=512000 host /host
  mount -t proc proc /host/proc
  mount -t sysfs sysfs /host/sys
  mount -t devtmpfs dev /host/dev
  ln -s /proc/self/fd/0 /host/dev/stdin
  for directory in run var/tmp; do mount -t tmpfs tmpfs /host/$directory; done
  echo "Linux $(uname -r)"
  chroot /host /bin/sh -ec "$(cat /command)"
)
echo "ended with status $?"
poweroff -f
