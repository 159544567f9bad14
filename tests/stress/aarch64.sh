#!/bin/sh
# Usage: aarch64.sh DIRECTORY
# Cross-builds into the directory, and runs the allocator's tests under qemu-user, with 4 KiB pages
# and with 64 KiB. The arm64 libraries are unpacked there, so the machine's own dpkg is left alone.
set -eu

mkdir -p "$1"
build=$(realpath --relative-to=. "$1")
root=$(realpath "$1")/root
libraries=$root/usr/lib/aarch64-linux-gnu

arm64_apt() {
    apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 \
        -o APT::Sandbox::User="$(id -un)" -o Dir::State::Lists="$root/apt/lists" \
        -o Dir::State::Status=/dev/null -o Dir::Cache="$root/apt" "$@"
}

if [ ! -e "$root/complete" ]; then
    echo "aarch64: unpacking Debian's arm64 packages into $root"
    mkdir -p "$root/apt/lists/partial"
    arm64_apt update
    (
        cd "$root/apt"
        arm64_apt download coreutils libcmocka-dev libcmocka0 libprotobuf-c-dev libprotobuf-c1
    )
    for package in "$root"/apt/*.deb; do
        dpkg-deb --extract "$package" "$root"
    done
    rm -r "$root/apt"
    touch "$root/complete"
fi

# Not all of os/: qemu-user has no seccomp.
unit_tests=$(printf "$build/%s\n" tests/unit/libclient/heap/*_test.c \
    tests/unit/libclient/os/lock_test.c tests/unit/libclient/os/memory_test.c \
    tests/unit/libclient/os/process_test.c tests/unit/libclient/profile/unwind_test.c |
    sed 's/\.c$//')
stress=$build/tests/stress/none/stress
# shellcheck disable=SC2086 # MAKE has options, and each test is a word
${MAKE:-make} -s BUILD="$build" CC=aarch64-linux-gnu-gcc AR=aarch64-linux-gnu-ar \
    CPPFLAGS="-isystem $root/usr/include" LDFLAGS="-L$libraries" \
    "$build/libtcm.so" "$stress" $unit_tests >/dev/null

emulate() {
    timeout 300 qemu-aarch64 -p "$page_bytes" -L /usr/aarch64-linux-gnu \
        -E LD_LIBRARY_PATH="$libraries" "$@"
}

fail() {
    tail -n 40 "$build/output"
    echo "aarch64: $1 failed" >&2
    exit 1
}

seq 300000 | tac >"$build/lines"
LC_ALL=C sort "$build/lines" >"$build/sorted"

for page_bytes in 4096 65536; do
    echo "aarch64: $page_bytes-byte pages"
    for test in $unit_tests; do
        emulate "$test" >"$build/output" 2>&1 || fail "$test"
    done
    echo "  passed: $(echo "$unit_tests" | wc -l) unit test programs"

    emulate "$stress" 4 "${SEED:-1}"

    emulate -E LD_PRELOAD="$build/libtcm.so" -E LD_DEBUG=bindings -E LC_ALL=C -E TCM_AGENT=on \
        -E TCM_SOCKET="$root/no-socket" "$root/usr/bin/sort" --parallel=4 "$build/lines" \
        >"$build/resorted" 2>"$build/output" || fail sort
    grep -q 'to .*libtcm\.so.*symbol `malloc' "$build/output" || fail "preloading"
    cmp "$build/sorted" "$build/resorted"
    echo "  passed: Debian's sort, preloaded"
done
