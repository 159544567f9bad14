#!/bin/bash
# A minimal Debian in qemu, with no network: the functions for a script that sets `build` and `work`.
# The Debian tree is kept in $build/system for next time; DEBIAN_MIRROR says where to fetch it from.
# shellcheck disable=SC2154 # the caller sets both

base=$build/system/base

if [ "$(id -u)" != 0 ] || [ "$(uname -m)" != x86_64 ]; then
    echo "test-system needs root, for debootstrap, and an x86-64 host" >&2
    exit 1
fi

library_packages() {
    readelf -d "$build/tcmd" "$build/tcmctl" | sed -n 's|.*(NEEDED).*\[\(.*\)\]|*/x86_64-linux-gnu/\1|p' |
        xargs dpkg-query --search | cut -d: -f1 | sort -u
}

make_base() {
    local cache=$build/system packages
    packages=systemd-sysv,udev,dbus,linux-image-cloud-amd64,procps,iproute2,jq,redis-server
    packages+=,$(library_packages | paste -sd,)
    packages+=,libevent-2.1-7 # for release 0.1
    [ "$(cat "$cache/packages" 2>/dev/null)" != "$packages" ] || return 0
    echo "Making a Debian tree in $base; see $cache/debootstrap.log"
    rm -rf --one-file-system "$base" "$cache/packages"
    mkdir -p "$cache/downloads"
    # Its own mount namespace, so that an interruption leaves nothing mounted in the build tree.
    unshare --mount debootstrap --variant=minbase --include="$packages" \
        --cache-dir="$(realpath "$cache/downloads")" bookworm "$base" \
        ${DEBIAN_MIRROR:+"$DEBIAN_MIRROR"} >"$cache/debootstrap.log"
    rm -rf "$base"/var/cache/apt/archives/*.deb
    echo "$packages" >"$cache/packages"
}

# Usage: make_disk SCRIPT FUNCTION: the machine will run SCRIPT. FUNCTION adds files to the tree
# that it is given.
make_disk() {
    local root=$work/root
    mkdir -p "$work"
    rm -rf "$root" "$work/disk.img"
    cp -al "$base" "$root"
    install "$1" "$root/usr/local/bin/guest.sh"
    install -m 644 "$(dirname "${BASH_SOURCE[0]}")/guest-helpers.sh" "$root/usr/local/bin"
    install -m 644 "$(dirname "${BASH_SOURCE[0]}")/guest.service" "$root/etc/systemd/system"
    rm -f "$root/etc/systemd/system/multi-user.target.wants/redis-server.service"
    "$2" "$root"
    mke2fs -q -t ext4 -d "$root" "$work/disk.img" 1G >/dev/null
    rm -rf "$root"
}

# Inside another virtual machine, /dev/kvm may open and yet never boot a kernel.
default_accelerator() {
    if [ -w /dev/kvm ] && ! grep -qw hypervisor /proc/cpuinfo; then echo kvm; else echo tcg; fi
}

# Usage: boot MEMORY SECONDS [KERNEL_OPTION...]: succeeds if the script says that all checks passed.
boot() {
    local machine=(-accel tcg -cpu max)
    [ "${QEMU_ACCEL:-$(default_accelerator)}" != kvm ] || machine=(-accel kvm -cpu host)
    echo "Booting; the console goes to $work/console.log"
    timeout --foreground "$2" qemu-system-x86_64 "${machine[@]}" -m "$1" -smp 2 -nic none -display none -no-reboot \
        -kernel "$base/vmlinuz" -initrd "$base/initrd.img" \
        -drive "file=$work/disk.img,format=raw,if=virtio,cache=unsafe" \
        -serial "file:$work/console.log" -serial stdio \
        -append "root=/dev/vda rw console=ttyS0 quiet panic=-1 systemd.wants=guest.service ${*:3}" \
        </dev/null | tee "$work/results.log"
    rm "$work/disk.img"
    grep -q '^All checks passed' "$work/results.log"
}
