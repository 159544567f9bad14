#!/bin/bash
# Usage: check-dependencies.sh lib|programs
# Says in one sentence what libtcm, or tcmd and tcmctl, would lack to build with $CC and $CPPFLAGS.
set -euo pipefail

read -ra compiler <<<"${CC:-cc} ${CPPFLAGS-}"
status=0

# lacks WHAT DEBIAN_PACKAGE RHEL_PACKAGE
lacks() {
    echo "tcm needs $1: install $2 on Debian or Ubuntu, or $3 on RHEL or Fedora." >&2
    status=1
}

# compiles CONDITION [HEADER]
compiles() {
    printf '%s\n#if !(%s)\n#error\n#endif\n' "${2:+#include <$2>}" "$1" |
        "${compiler[@]}" -E -xc - >/dev/null 2>&1
}

# need WHAT DEBIAN_PACKAGE RHEL_PACKAGE HEADER [CONDITION]
need() {
    compiles "${5:-1}" "$4" || lacks "$@"
}

check_lib() {
    if ! compiles '__GNUC__ >= 8 || defined __clang__'; then
        lacks "gcc 8 or later, or clang, which '${compiler[0]}' is not" gcc gcc
    elif ! compiles '__GLIBC_PREREQ(2, 28)' features.h; then
        lacks 'the headers of glibc 2.28 or later' libc6-dev glibc-devel
    else
        need 'protobuf-c 1.3 or later' libprotobuf-c-dev protobuf-c-devel protobuf-c/protobuf-c.h \
            'PROTOBUF_C_VERSION_NUMBER >= 1003000'
    fi
    command -v protoc-c >/dev/null || lacks protoc-c protobuf-c-compiler protobuf-c-compiler
}

check_programs() {
    need 'libevent 2.1 or later' libevent-dev libevent-devel event2/event.h \
        'LIBEVENT_VERSION_NUMBER >= 0x02010000'
    need 'OpenSSL 1.1.1 or later' libssl-dev openssl-devel openssl/opensslv.h \
        'OPENSSL_VERSION_NUMBER >= 0x10101000'
    need nghttp2 libnghttp2-dev libnghttp2-devel nghttp2/nghttp2.h
    need 'Jansson 2.11 or later' libjansson-dev jansson-devel jansson.h \
        'JANSSON_VERSION_HEX >= 0x020b00'
    need libsystemd libsystemd-dev systemd-devel systemd/sd-daemon.h
    need libdw libdw-dev elfutils-devel elfutils/libdwfl.h
    compiles 1 demangle.h || need libiberty libiberty-dev binutils-devel libiberty/demangle.h
    need ncurses libncurses-dev ncurses-devel curses.h
    need zlib zlib1g-dev zlib-devel zlib.h
    need libzstd libzstd-dev libzstd-devel zstd.h
    need liblzma liblzma-dev xz-devel lzma.h
    need liblz4 liblz4-dev lz4-devel lz4frame.h
    [ $status = 0 ] || echo "\`make lib\` builds the library without those." >&2
}

case $1 in
lib) check_lib ;;
programs) check_programs ;;
esac
exit $status
