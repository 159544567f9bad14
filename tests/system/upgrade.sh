#!/bin/bash
# Usage: tests/system/upgrade.sh BUILD OLD_PACKAGES
# Puts an earlier release's packages and BUILD/deb/*.deb on the disk of a virtual machine, and runs
# upgrade-guest.sh in it.
set -euo pipefail

here=$(dirname "$0")
build=$1
old=$2
work=$build/system/upgrade
# shellcheck source=tests/system/machine.sh
. "$here/machine.sh"

add_packages() {
    install -D -m 644 -t "$1/srv/old" "$old"/*.deb
    install -D -m 644 -t "$1/srv/packages" "$build"/deb/*.deb
}

make_base
make_disk "$here/upgrade-guest.sh" add_packages
boot 1G 600
