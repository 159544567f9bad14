#!/bin/bash
# Usage: tests/distros/inspect-rpm.sh DIRECTORY
# Checks what the RPM packages in DIRECTORY declare, and runs what they hold.
set -Eeuo pipefail
trap 'echo "FAILED at line $LINENO: $BASH_COMMAND" >&2' ERR

packages=$(realpath "$1")
root=$(mktemp -d)
trap 'rm -rf "$root"' EXIT

# Usage: has PACKAGE QUESTION PATTERN
has() {
    rpm --query --package "$2" "$packages/$1"-[0-9]*.rpm | grep -E "$3" >/dev/null
}

has libtcm --provides '^libtcm\.so\.1\('
has tcm --requires '^libtcm\(.*\) = '
has tcm --scripts systemd-sysusers
has tcm '--queryformat=[%{FILEFLAGS:fflags} %{FILENAMES}\n]' '^cn /etc/tcm/tcmd\.conf$'
if has libtcm-gperftools --provides libtcmalloc || has libtcm-devel --provides '^libtcm\.so'; then
    false
fi

for package in "$packages"/*.rpm; do
    rpm2cpio "$package" | (cd "$root" && cpio --extract --make-directories --unconditional --quiet)
done
MALLOCSTATS=1 TCM_AGENT=off "$root/usr/bin/tcmctl" run -- true 2>&1 | grep '^MALLOC:' >/dev/null
"$root/usr/bin/tcmd" --check --config "$root/etc/tcm/tcmd.conf" >/dev/null
echo "The RPM packages pass."
