#!/bin/bash
# Usage: tests/system/boot.sh BUILD
# Puts BUILD/deb/*.deb on the disk of a minimal Debian, boots that in qemu with no network, and runs
# guest.sh in it. The Debian tree is kept for next time; DEBIAN_MIRROR says where to fetch it from.
set -euo pipefail

here=$(dirname "$0")
build=$1
work=$build/system

if [ "$(id -u)" != 0 ] || [ "$(uname -m)" != x86_64 ]; then
    echo "test-system needs root, for debootstrap, and an x86-64 host" >&2
    exit 1
fi

library_packages() {
    readelf -d "$build/tcmd" "$build/tcmctl" | sed -n 's|.*(NEEDED).*\[\(.*\)\]|*/x86_64-linux-gnu/\1|p' |
        xargs dpkg-query --search | cut -d: -f1 | sort -u
}

make_base() {
    local packages
    packages=systemd-sysv,udev,dbus,linux-image-cloud-amd64,procps,jq,redis-server
    packages+=,$(library_packages | paste -sd,)
    [ "$(cat "$work/packages" 2>/dev/null)" != "$packages" ] || return 0
    echo "Making a Debian tree in $work/base; see $work/debootstrap.log"
    rm -rf --one-file-system "$work/base" "$work/packages"
    mkdir -p "$work/downloads"
    # Its own mount namespace, so that an interruption leaves nothing mounted in the build tree.
    unshare --mount debootstrap --variant=minbase --include="$packages" \
        --cache-dir="$(realpath "$work/downloads")" bookworm "$work/base" \
        ${DEBIAN_MIRROR:+"$DEBIAN_MIRROR"} >"$work/debootstrap.log"
    rm -rf "$work/base"/var/cache/apt/archives/*.deb
    echo "$packages" >"$work/packages"
}

make_disk() {
    local root=$work/root
    rm -rf "$root" "$work/disk.img"
    cp -al "$work/base" "$root"
    install -D -m 644 -t "$root/srv/packages" "$build"/deb/*.deb
    install "$here/guest.sh" "$build/tests/e2e/host/puppet" "$root/usr/local/bin"
    install -m 644 "$here/guest.service" "$root/etc/systemd/system"
    rm -f "$root/etc/systemd/system/multi-user.target.wants/redis-server.service"
    mke2fs -q -t ext4 -d "$root" "$work/disk.img" 1G >/dev/null
    rm -rf "$root"
}

boot() {
    local machine=(-accel tcg -cpu max)
    [ ! -w /dev/kvm ] || machine=(-accel kvm -cpu host)
    timeout --foreground 600 qemu-system-x86_64 "${machine[@]}" -m 1G -smp 2 -nic none -display none -no-reboot \
        -kernel "$work/base/vmlinuz" -initrd "$work/base/initrd.img" \
        -drive "file=$work/disk.img,format=raw,if=virtio,cache=unsafe" \
        -serial "file:$work/console.log" -serial stdio \
        -append "root=/dev/vda rw console=ttyS0 quiet panic=-1 systemd.wants=guest.service" </dev/null
}

make_base
make_disk
echo "Booting; the console goes to $work/console.log"
boot | tee "$work/results.log"
rm "$work/disk.img"
grep -q '^All checks passed' "$work/results.log"
