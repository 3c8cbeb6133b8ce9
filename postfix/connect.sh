#!/bin/sh
# Usage: sh connect.sh milter|policy [PORT]
# Adds milter.cf or policy.cf to what Postfix already has, for the servers on PORT (default 25) only.
# It prints each setting that it changes, and a second run changes nothing. Run "postfix reload" afterwards.
#
# Each list gets one more entry, such as $mxfallback_smtpd_milters. That entry is empty except in a server
# with "-o mxfallback_enable=yes" in master.cf, so the lists stay in main.cf, where you keep them.
set -eu
case ${1-}:${2-25} in
  *: | *:*[!0-9]*) kind= ;;
  milter:* | policy:*) kind=$1 port=${2-25} ;;
  *) kind= ;;
esac
[ -n "$kind" ] || { echo 'Usage: sh connect.sh milter|policy [PORT]' >&2; exit 2; }

# The servers that other hosts reach on the port, also behind postscreen.
master=$(postconf -M)
servers=$(printf '%s\n' "$master" | awk -v port="$port" '
  { service = $1; sub(/.*:/, "", service); if (service == "smtp") service = 25 }
  $2 == "inet" && service == port && $1 !~ /^(127\.0\.0\.1|localhost|\[::1\]):/ {
    if ($8 == "smtpd") print $1 "/inet"
    if ($8 == "postscreen") screened = 1
  }
  $2 == "pass" && $8 == "smtpd" { passed = passed $1 "/pass\n" }
  END { if (screened) printf "%s", passed }')
[ -n "$servers" ] || { echo "Nothing was changed: master.cf has no smtpd for other hosts on port $port." >&2; exit 1; }

# The snippet's settings, as "name value" lines.
settings=$(awk '/^#|^$/ { next } /^ / { sub(/^ +/, " "); printf "%s", $0; next } { sub(/ =/, ""); printf "\n%s", $0 }' \
  "$(dirname "$0")/$kind.cf" | sed 1d)

current() { postconf -h "$@" 2>/dev/null; }
change() { postconf "$1" "$2" 2>/dev/null || postconf "$1" "$2"; printf '%s\n' "$2"; }

# Prints the list $2, which is called $1, with our entry in it. $3 separates entries.
merged() {
  entry="\$mxfallback_$1"
  case $2 in
    *'$mxfallback_'* | *127.0.0.1:8894* | *mxfallback/milter.sock*) printf '%s\n' "$2"; return ;;
    '') echo "$entry"; return ;;
  esac
  if [ "$1" = smtpd_milters ]; then
    printf '%s\n' "$entry$3$2"
  elif printf '%s\n' "$2" | grep -Eiq '(^|[ ,])(reject|defer)[ ,]*$'; then
    # Postfix reads nothing after it, and our permits must not come before it.
    echo "$1 ends by refusing everyone, so it is left as it is." >&2
    printf '%s\n' "$2"
  else
    printf '%s\n' "$2" | sed 's/[ ,]*$//' | sed -E "s/(^|[ ,])(permit)\$/\\1$entry$3\\2/; t
      s/\$/$3$entry/"
  fi
}

# postconf would join a new line to a last one that has no newline.
directory=$(postconf -h config_directory)
for file in "$directory/main.cf" "$directory/master.cf"; do
  [ -z "$(tail -c 1 "$file")" ] || echo >>"$file"
done

status=0
set -f
postconf -n 2>/dev/null | grep -q '^mxfallback_enable =' || change -e 'mxfallback_enable ='
while read -r name value; do
  case $name in
    mxfallback_*) [ -n "$(current "$name")" ] || change -e "$name = $value"; continue ;;
  esac
  [ -n "$(current "mxfallback_$name")" ] || change -e "mxfallback_$name = \${mxfallback_enable?{$value}}"
  old=$(current "$name")
  new=$(merged "$name" "$old" ', ')
  [ "$new" = "$old" ] || change -e "$name = $new"
  for server in $servers; do
    [ -n "$(postconf -P "$server/$name" 2>/dev/null)" ] || continue
    old=$(current -P "$server/$name")
    new=$(merged "$name" "$old" ,)
    [ "$new" != "$old" ] || continue
    case $new in
      *' '*) echo "postconf cannot write this. In master.cf, give $server: -o { $name = $new }" >&2; status=1 ;;
      *) change -P "$server/$name=$new" ;;
    esac
  done
done <<SETTINGS
$settings
SETTINGS
for server in $servers; do
  [ "$(current -P "$server/mxfallback_enable")" = yes ] || change -P "$server/mxfallback_enable=yes"
done
exit $status
