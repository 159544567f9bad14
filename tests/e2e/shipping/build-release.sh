#!/bin/bash
# Usage: build-release.sh COMMIT DIRECTORY
# Builds that commit's libtcm.so, tcmctl and tcmd into DIRECTORY.
set -euo pipefail

if ! git cat-file -e "$1^{commit}"; then
    echo "An earlier release is built from commit $1, which this copy lacks." \
        "Use a full clone, or run: git fetch --unshallow" >&2
    exit 1
fi

# Not in the build folder, where make would take its dependency files for today's.
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
git archive "$1" | tar -x -C "$work"
env -u MAKEFLAGS -u MAKELEVEL make -s -C "$work" -j"${JOBS:-1}" BUILD=build CFLAGS=-O2 \
    build/libtcm.so build/tcmctl build/tcmd >/dev/null
# tcmd comes last, since make takes it for the sign that all are there.
install -t "$2" "$work"/build/{libtcm.so,tcmctl,tcmd}
