#!/bin/bash
# Usage: tests/system/boot.sh BUILD
# Puts BUILD/deb/*.deb on the disk of a virtual machine, and runs guest.sh in it.
set -euo pipefail

here=$(dirname "$0")
build=$1
work=$build/system
# shellcheck source=tests/system/machine.sh
. "$here/machine.sh"

add_packages() {
    install -D -m 644 -t "$1/srv/packages" "$build"/deb/*.deb
    install "$build/tests/e2e/host/puppet" "$1/usr/local/bin"
}

make_base
make_disk "$here/guest.sh" add_packages
boot 1G 900
