#!/bin/bash
# Usage: unpack.sh CACHE PACKAGE
# Unpacks a Debian package, and those of its dependencies that this machine lacks or the lab hides, into
# CACHE/packages/PACKAGE. The directory appears whole or not at all. No maintainer script runs,
# and apt keeps its lists, cache and logs under CACHE.
set -euo pipefail
umask 022
cache=$1 package=$2
hidden=$(paste -sd '|' "$(dirname "$0")/hidden-packages.txt")
mkdir -p "$cache"/{packages,apt/lists/partial,apt/cache/archives/partial,apt/log}
exec 9>"$cache/lock"
flock 9
[ -d "$cache/packages/$package" ] && exit

# The machine's update hooks would clean or refresh its own caches. The _apt user may be unable
# to enter the checkout.
cat >"$cache/apt/apt.conf" <<CONF
#clear APT::Update::Pre-Invoke;
#clear APT::Update::Post-Invoke;
#clear APT::Update::Post-Invoke-Success;
Dir::State::Lists "$cache/apt/lists";
Dir::Cache "$cache/apt/cache";
Dir::Cache::pkgcache "pkgcache.bin";
Dir::Log "$cache/apt/log";
APT::Sandbox::User "root";
Acquire::Languages "none";
Acquire::Retries "3";
CONF
apt() { LC_ALL=C apt-get -q -c "$cache/apt/apt.conf" "$@"; }

needed() { apt --simulate --reinstall --no-install-recommends "$@" install "$package" | awk '$1 == "Inst" { print $2 }'; }

download() {
  local names unseen all
  names=$(needed) || return
  unseen=$(dpkg-query -Wf '${db:Status-Status} ${Package}\n' | sed -En "s/^installed ($hidden)\$/\\1/p")
  if [ -n "$unseen" ]; then
    all=$(needed -o Dir::State::Status=/dev/null -o Dir::Cache::pkgcache=) || return
    names+=" $(grep -Fx "$unseen" <<<"$all" || true)"
  fi
  apt download "$package" $names
}

rm -rf "$cache/work"
mkdir -p "$cache/work/root/usr"
cd "$cache/work"
# The lists are absent on a fresh machine, and go stale when the mirror drops a version.
if ! { compgen -G "$cache/apt/lists/*_Packages*" >/dev/null && download; }; then
  rm -f ./*.deb
  apt update
  download
fi
for deb in ./*.deb; do dpkg -x "$deb" root; done
for dir in bin sbin lib lib64; do
  if [ -d "root/$dir" ] && [ ! -L "root/$dir" ]; then cp -al "root/$dir" root/usr/; fi
  rm -rf "root/$dir"
done
rm -rf root/usr/share/{doc,man,locale}
mv root "$cache/packages/$package"
rm -rf "$cache/work"
