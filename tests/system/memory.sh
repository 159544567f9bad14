#!/bin/bash
# Usage: tests/system/memory.sh BUILD [REGEX]
# Runs the programs of tests/e2e/memory in a virtual machine whose transparent huge pages are set to
# `always`. REGEX selects among the lines that kinds.py prints.
set -euo pipefail

here=$(dirname "$0")
build=$1
selection=${2:-}
work=$build/system/memory
# shellcheck source=tests/system/machine.sh
. "$here/machine.sh"

add_programs() {
    local target=$1/srv/memory
    install -D -t "$target" "$build/libtcm.so" "$build/tcmd"
    cp "$work/runs" "$target"
    cut -d ' ' -f 2 "$target/runs" | sort -u |
        xargs -I PROGRAM install "$build/tests/e2e/memory/PROGRAM" "$target"
}

mkdir -p "$work"
if ! "${PYTHON:-python3}" -B "$here/../e2e/memory/kinds.py" | grep -E -- "$selection" >"$work/runs"; then
    echo "no run matches '$selection'; tests/e2e/memory/kinds.py prints them all" >&2
    exit 2
fi
make_base
make_disk "$here/memory-guest.sh" add_programs
boot 4G 5400 transparent_hugepage=always
