#!/bin/sh
# Installs the Debian packages of the named lists (packages/LIST.txt) that are missing.
# With --check it installs nothing and only names them.
set -eu

check_only=false
if [ "${1-}" = --check ]; then
    check_only=true
    shift
fi

if ! command -v dpkg-query >/dev/null; then
    $check_only || echo "This is not Debian: install the equivalents of $(dirname "$0")/packages/." >&2
    exit 0
fi

installed=$(dpkg-query -W -f '${db:Status-Status} ${Package}\n' | sed -n 's/^installed //p')
missing=$(for list in "$@"; do sed 's/ *#.*//; /^$/d' "$(dirname "$0")/packages/$list.txt"; done |
    sort -u | grep -vxF "$installed" | xargs)
[ -n "$missing" ] || exit 0

if $check_only; then
    echo "These packages seem to be missing: $missing" >&2
    echo "Install them with: $0 $*" >&2
    exit 0
fi

echo "Installing the missing Debian packages, which may take some minutes: $missing" | fold -s
sudo=
if [ "$(id -u)" != 0 ]; then
    if ! command -v sudo >/dev/null; then
        echo "That needs root, and sudo is not installed. As root, run: $0 $*" >&2
        exit 1
    fi
    sudo=sudo
fi
$sudo apt-get update -qq
# dpkg writes several lines for each package, which matter only if it fails.
log=$(mktemp)
trap 'rm -f "$log"' EXIT
# shellcheck disable=SC2086 # one word per package
if ! $sudo env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends $missing >"$log" 2>&1; then
    tail -n 30 "$log" >&2
    exit 1
fi
