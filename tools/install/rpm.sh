#!/bin/bash
# Usage: rpm.sh DIRECTORY VERSION
# Builds the RPM packages into DIRECTORY.
set -euo pipefail
umask 022

mkdir -p "$1"
output=$(realpath "$1")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

tar -czf "$work/tcm-$2.tar.gz" --transform "s|^|tcm-$2/|S" \
    Makefile LICENSE common daemon deploy docs libclient proto systemd tools
# On Debian, rpm's database does not know what is installed.
options=()
! command -v dpkg >/dev/null || options=(--nodeps)
echo "Building the packages; the log is $1/build.log"
if ! env -u MAKEFLAGS -u MAKELEVEL -u BUILD -u DESTDIR rpmbuild -bb "${options[@]}" \
    --define "_topdir $work" --define "_sourcedir $work" deploy/tcm.spec >"$output/build.log" 2>&1; then
    tail -n 30 "$output/build.log" >&2
    exit 1
fi

rm -f "$output"/*.rpm
mv "$work"/RPMS/*/*.rpm "$output"
ls "$1"/*.rpm
