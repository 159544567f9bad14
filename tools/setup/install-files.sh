#!/bin/bash
# Usage: install-files.sh install|uninstall KIND:SOURCE:DESTINATION...
# The work of `make install` and `make uninstall`, below $DESTDIR. KIND is a file's mode, "link", or
# "config" for a file that is never replaced, and is removed only if nobody has edited it.
set -euo pipefail
umask 022

fill_in() {
    local text name
    text=$(<"$1")
    for name in BINDIR LIBDIR INCLUDEDIR SONAME VERSION; do
        text=${text//@$name@/"${!name}"}
    done
    printf '%s\n' "$text"
}

# install(1) makes a new file, so running programs keep the library that they have mapped.
install_one() {
    local kind=$1 source=$2 destination=$3
    mkdir -p "$(dirname "$destination")"
    case $kind:$source in
    link:*) ln -sfn "$source" "$destination" ;;
    config:*) [ -e "$destination" ] || install -m 644 "$source" "$destination" ;;
    *.in) install -m "$kind" <(fill_in "$source") "$destination" ;;
    *) install -m "$kind" "$source" "$destination" ;;
    esac
}

uninstall_one() {
    local kind=$1 source=$2 destination=$3 directory
    [ "$kind" != config ] || cmp -s "$source" "$destination" || return 0
    rm -f "$destination"
    directory=$(dirname "$destination")
    [[ $directory != */tcm ]] || rmdir "$directory" 2>/dev/null || true
}

for entry in "${@:2}"; do
    if [[ $entry != *:*:/* ]]; then
        echo "'$entry' names no absolute path; PREFIX must be one, without spaces" >&2
        exit 2
    fi
done
for entry in "${@:2}"; do
    IFS=: read -r kind source destination <<<"$entry"
    case $1 in
    install) install_one "$kind" "$source" "${DESTDIR-}$destination" ;;
    uninstall) uninstall_one "$kind" "$source" "${DESTDIR-}$destination" ;;
    esac
done
