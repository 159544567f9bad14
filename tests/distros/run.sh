#!/bin/bash
# Usage: tests/distros/run.sh DIRECTORY RELEASE...
# Keeps a root of each Debian release in DIRECTORY, copies the sources into it, and runs inside.sh
# there. The library of the first release, the oldest, is tested again in each of the others.
# DEBIAN_MIRROR says where to fetch from.
set -euo pipefail

if [ "$(id -u)" != 0 ]; then
    echo "test-distros needs root, for debootstrap" >&2
    exit 1
fi
mkdir -p "$1"
roots=$(realpath "$1")

make_root() {
    local root=$roots/$1
    [ ! -d "$root" ] || return 0
    echo "Making a root of Debian $1; see $root.log"
    rm -rf --one-file-system "$root.part"
    unshare --mount debootstrap --variant=minbase "$1" "$root.part" \
        ${DEBIAN_MIRROR:+"$DEBIAN_MIRROR"} >"$root.log"
    mv "$root.part" "$root"
}

# tar keeps the files' times, so the next run builds only what has changed.
copy_sources() {
    mkdir -p "$1/src"
    find "$1/src" -mindepth 1 -maxdepth 1 -not -name build -exec rm -rf {} +
    git ls-files -z --cached --others --exclude-standard |
        tar -c --null --ignore-failed-read -T - | tar -x -C "$1/src"
}

# In namespaces of its own, so that no mount and no process outlasts it. Under a mere chroot, the
# kernel would refuse the user namespaces that some tests make.
enter() {
    cp -L /etc/resolv.conf /etc/hosts "$1/etc/"
    # shellcheck disable=SC2016 # the inner shell expands it
    unshare --mount --pid --fork --kill-child bash -euc '
        mount --bind "$1" "$1" && cd "$1"
        mount -t proc proc proc && mount --rbind /dev dev && mount --rbind /sys sys
        pivot_root . mnt && umount --lazy /mnt && cd /src
        env -i PATH=/usr/sbin:/usr/bin:/sbin:/bin LANG=C.UTF-8 HOME=/root JOBS="${JOBS:-1}" \
            ONLY="${ONLY-}" STEPS="${STEPS-}" tests/distros/inside.sh || exit' enter "$1"
}

oldest=$roots/$2
for release in "${@:2}"; do
    echo "== Debian $release"
    root=$roots/$release
    make_root "$release"
    copy_sources "$root"
    rm -f "$root/opt/libtcm.so"
    [ "$root" = "$oldest" ] || cp "$oldest/src/build/libtcm.so" "$root/opt/"
    enter "$root"
done
echo "All passed on: ${*:2}"
