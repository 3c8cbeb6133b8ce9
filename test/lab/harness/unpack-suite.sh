#!/bin/bash
# Usage: unpack-suite.sh CACHE SUITE PACKAGE
# Unpacks a package of any Debian release into CACHE/SUITE/packages/PACKAGE, with all that it depends on,
# the C library included. The mirror is the one from which this machine takes its own release.
set -euo pipefail
umask 022
cache=$1/$2 suite=$2 package=$3
mkdir -p "$cache"/{packages,apt/lists/partial,apt/cache/archives/partial,apt/log,apt/none}
exec 9>"$cache/lock"
flock 9
[ -d "$cache/packages/$package" ] && exit

own=$(. /etc/os-release && echo "$VERSION_CODENAME")
mirror=$(apt-get indextargets --no-release-info --format '$(RELEASE) $(COMPONENT) $(REPO_URI)' |
  awk -v own="$own" '$1 == own && $2 == "main" && !found++ { print $3 }')
[ -n "$mirror" ] || { echo "apt has no source for $own main, so there is no mirror to ask for $suite" >&2; exit 1; }
echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror $suite main" >"$cache/apt/sources.list"
: >"$cache/apt/status"
cat >"$cache/apt/apt.conf" <<CONF
#clear APT::Update::Pre-Invoke;
#clear APT::Update::Post-Invoke;
#clear APT::Update::Post-Invoke-Success;
#clear APT::Default-Release;
Dir::Etc::SourceList "$cache/apt/sources.list";
Dir::Etc::SourceParts "$cache/apt/none";
Dir::State::Status "$cache/apt/status";
Dir::State::Lists "$cache/apt/lists";
Dir::Cache "$cache/apt/cache";
Dir::Cache::pkgcache "pkgcache.bin";
Dir::Log "$cache/apt/log";
APT::Sandbox::User "root";
Acquire::GzipIndexes "false";
Acquire::Languages "none";
Acquire::Retries "3";
CONF
apt() { LC_ALL=C apt-get -q -c "$cache/apt/apt.conf" "$@"; }

download() {
  local names
  names=$(apt --simulate --no-install-recommends install "$package" | awk '$1 == "Inst" { print $2 }') &&
    apt download $names
}

rm -rf "$cache/work"
mkdir -p "$cache/work/root/usr"
cd "$cache/work"
if ! { compgen -G "$cache/apt/lists/*_Packages*" >/dev/null && download; }; then
  rm -f ./*.deb
  apt update --error-on=any
  download
fi
for deb in ./*.deb; do dpkg -x "$deb" root; done
for dir in bin sbin lib lib64; do
  if [ -d "root/$dir" ] && [ ! -L "root/$dir" ]; then cp -al --remove-destination "root/$dir" root/usr/; fi
  rm -rf "root/$dir"
done
rm -rf root/usr/share/{doc,man,locale}
mv root "$cache/packages/$package"
rm -rf "$cache/work"
