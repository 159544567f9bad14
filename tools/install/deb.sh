#!/bin/bash
# Usage: deb.sh DIRECTORY
# Builds the Debian packages into DIRECTORY, and those of debug symbols into DIRECTORY/debug.
# It works in a copy, since dpkg-buildpackage writes both into the tree and beside it.
set -euo pipefail
umask 022

mkdir -p "$1"
output=$(realpath "$1")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

mkdir "$work/tcm"
cp -R Makefile LICENSE common daemon debian deploy docs libclient proto systemd tools "$work/tcm"
echo "Building the packages; the log is $1/build.log"
if ! (cd "$work/tcm" && env -u MAKEFLAGS -u MAKELEVEL -u BUILD -u DESTDIR \
    dpkg-buildpackage --build=binary --no-sign) >"$output/build.log" 2>&1; then
    tail -n 30 "$output/build.log" >&2
    exit 1
fi

mkdir -p "$output/debug"
rm -f "$output"/*.deb "$output"/debug/*.deb
find "$work" -maxdepth 1 -name '*-dbgsym_*' -exec mv -t "$output/debug" {} +
mv "$work"/*.deb "$output"
ls "$1"/*.deb
