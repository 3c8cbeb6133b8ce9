#!/bin/sh
# Usage: sh pin-source.sh
# Sets smtp_bind_address and smtp_bind_address6 to the addresses from which Postfix sends now, and prints
# them. Run it before the host gets more addresses: the kernel may pick a new one, which SPF does not cover.
# A value that is set already stays. Run "postfix reload" afterwards.
set -euf
command -v ip >/dev/null || { echo 'Nothing was changed: this needs the "ip" command (iproute2).' >&2; exit 1; }
interfaces=$(postconf -xh inet_interfaces | tr ',[]' '   ')

# postconf would join a new line to a last one that has no newline.
main=$(postconf -h config_directory)/main.cf
[ -z "$(tail -c 1 "$main")" ] || echo >>"$main"

# $1 is the setting, $2 the family, and $3 an address that only the default route covers. Nothing is sent.
pin() {
  address=$(postconf -h "$1")
  if [ -n "$address" ]; then
    echo "$1 = $address (as before)"
    return
  fi
  # Postfix sends from the address in inet_interfaces, if that has just one of the family and no loopback.
  address=$(for each in $interfaces; do
    case $each in all | loopback-only) ;; *) getent "ahostsv$2" "$each" || true ;; esac
  done | awk '$1 !~ /^::ffff:/ && !seen[$1]++ { count++; only = $1 }
    END { if (count == 1 && only !~ /^(127\.|::1$)/) print only }')
  [ -n "$address" ] || address=$(ip "-$2" route get "$3" 2>/dev/null | sed -n 's/.* src \([^ ]*\).*/\1/p')
  case $address in
    '' | fe80:* | ::1) echo "$1 is not set: this host has no IPv$2 route out." ;;
    *) postconf -e "$1 = $address"; echo "$1 = $address" ;;
  esac
}

pin smtp_bind_address 4 203.0.113.254
pin smtp_bind_address6 6 2001:db8:ffff::1
