#!/bin/sh
# Usage: install-packages.sh LIST...
# Installs the Debian packages of the named lists (packages/LIST.txt) that are missing. The servers
# among them are neither started nor enabled.
set -eu

if ! command -v dpkg-query >/dev/null; then
    echo "This is not Debian: install the equivalents of $(dirname "$0")/packages/." >&2
    exit 0
fi

installed=$(dpkg-query -W -f '${db:Status-Status} ${Package}\n' | sed -n 's/^installed //p')
missing=$(for list in "$@"; do sed 's/ *#.*//; /^$/d' "$(dirname "$0")/packages/$list.txt"; done |
    sort -u | grep -vxF "$installed" | xargs)
[ -n "$missing" ] || exit 0

echo "Installing the missing Debian packages, which may take some minutes: $missing" | fold -s
sudo=
if [ "$(id -u)" != 0 ]; then
    if ! command -v sudo >/dev/null; then
        echo "That needs root, and sudo is not installed. As root, run: $0 $*" >&2
        exit 1
    fi
    sudo=sudo
fi
# shellcheck disable=SC2086 # one word per package
$sudo "$(dirname "$0")/install-quietly.sh" $missing
