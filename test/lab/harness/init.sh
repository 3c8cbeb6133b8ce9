#!/bin/bash
# Usage: init.sh NAME [DIRECTORY...]
# Process 1 of a lab host, started in fresh namespaces. Makes /usr, /etc, /var, /run and /dev private,
# keeping each DIRECTORY in sight, writes its outer id to descriptor 3, then waits for its input to close.
# The machine's own firewalls, mail software and name servers are out of sight until the host installs them.
# When it exits the kernel ends every process of the host and frees its mounts and interfaces.
set -euo pipefail
umask 022
[ $$ = 1 ] || { echo 'init.sh must be process 1 of a new namespace' >&2; exit 1; }
name=$1
shift
read -r pid _ </proc/self/stat

# The programs of hidden-packages.txt, those that come by a link or without a package, and their settings.
shopt -s nullglob extglob
packages=$(paste -sd '|' "${0%/*}/hidden-packages.txt")
lists=(/dev/null)
for list in /var/lib/dpkg/info/*.list; do
  if [[ $list =~ /($packages)(:.*)?\.list$ ]]; then lists+=("$list"); fi
done
mapfile -t hidden < <(sed -En 's#^(/usr)?(/s?bin/[^/]+)$#/usr\2#p' "${lists[@]}")
hidden+=(
  /usr/{,local/}{,s}bin/@(nft|@(ip|ip6|eb|arp)tables*|docker*|sendmail|mailq|newaliases|postconf|mxfallback)
  /etc/@(nftables.conf|iptables|ufw|firewalld|docker|postfix|mail|sendmail.cf|aliases*|exim4|smtpd.conf|dma)
  /etc/@(opendkim*|rspamd|spamassassin|postgrey|redis|unbound|nsd|bind|knot|powerdns|mxfallback)
  /{etc,usr/lib,usr/local/lib}/systemd/system/{,*.wants/}@(mxfallback|nftables|ufw|firewalld|docker|postfix|exim4)[.@]*
)

# Built on /sys, which holds nothing of ours, as the checkout may be under any other directory.
mount -n -t tmpfs -o mode=755 lab /sys
cd /sys
mkdir -p {upper,work}/{usr,etc} run/{lock,lab/proc} dev/shm var/{cache,lib,log,mail,spool,tmp}
chmod 1777 dev/shm var/tmp
ln -s /run var/run
cp -a /dev/{null,zero,full,random,urandom,fd,stdin,stdout,stderr} dev/
mount -n --rbind /proc run/lab/proc
for kept in "$@"; do
  case $kept in /var/* | /run/* | /dev/*) mkdir -p ".$kept" && mount -n --rbind "$kept" ".$kept" ;; esac
done
for path in "${hidden[@]}"; do
  # To overlayfs, this device in the upper layer means that the file is deleted.
  [ -e "upper$path" ] || { mkdir -p "upper${path%/*}" && mknod "upper$path" c 0 0; }
done
for dir in usr etc; do
  mount -n -t overlay -o "lowerdir=/$dir,upperdir=/sys/upper/$dir,workdir=/sys/work/$dir" lab "/$dir"
done
for dir in var run dev; do mount -n --rbind "$dir" "/$dir"; done
cd /
umount -n -l /sys
mount -n -t proc proc /proc

echo "$name" >/proc/sys/kernel/hostname
# Without duplicate address detection an IPv6 address works at once.
echo 0 >/proc/sys/net/ipv6/conf/all/accept_dad
echo 0 >/proc/sys/net/ipv6/conf/default/accept_dad

echo "$pid" >&3
while read -r _; do :; done
