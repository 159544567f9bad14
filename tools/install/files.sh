#!/bin/bash
# Usage: files.sh install|uninstall KIND:SOURCE:DESTINATION...
# The work of `make install` and `make uninstall`, below $DESTDIR. KIND is one of:
#   a mode  a copy; in a source named *.in, @BINDIR@, @LIBDIR@ and so on are filled in
#   link    a symbolic link
#   man     a manual page, made from its outline
#   config  a file that is never replaced, and is removed only if nobody has edited it
set -euo pipefail
umask 022

fill_in() {
    local text name
    text=$(<"$1")
    for name in PREFIX BINDIR LIBDIR INCLUDEDIR DATADIR SONAME VERSION RUN_PATH ARCHIVE_LIBS; do
        text=${text//@$name@/"${!name}"}
    done
    printf '%s\n' "$text"
}

# install_output MODE DESTINATION COMMAND...
install_output() {
    local text
    text=$("${@:3}")
    printf '%s\n' "$text" >"$2"
    chmod "$1" "$2"
}

# install(1) makes a new file, so running programs keep the library that they have mapped.
install_one() {
    local kind=$1 source=$2 destination=$3
    mkdir -p "$(dirname "$destination")"
    case $kind:$source in
    link:*) ln -sfn "$source" "$destination" ;;
    config:*) [ -e "$destination" ] || install -m 644 "$source" "$destination" ;;
    man:*) install_output 644 "$destination" tools/manual/man-page.sh "$source" ;;
    *.in) install_output "$kind" "$destination" fill_in "$source" ;;
    *) install -m "$kind" "$source" "$destination" ;;
    esac
}

# The prefix, and the directories that a new system has in it, stay even if they are empty.
is_ours_to_remove() {
    local below_prefix=${1#"$DESTDIR${PREFIX%/}"/}
    [[ $1 != /usr/local/share/zsh/* || ! -e /usr/bin/zsh ]] || return # zsh's package made it
    [[ $1 == */tcm && $1 != "$DESTDIR${PREFIX%/}" ]] ||
        [[ $below_prefix == [!/]*/* && $below_prefix != share/man ]]
}

uninstall_one() {
    local kind=$1 source=$2 destination=$3 directory=${3%/*}
    if [ "$kind" = config ] && [ -e "$destination" ] && ! cmp -s "$source" "$destination"; then
        echo "Keeping $destination, which has been edited."
        return
    fi
    rm -f "$destination"
    while is_ours_to_remove "$directory" && rmdir "$directory" 2>/dev/null; do
        directory=${directory%/*}
    done
}

for entry in "${@:2}"; do
    if [[ $entry != *:*:/* ]]; then
        echo "'$entry' names no absolute path; PREFIX must be one, without spaces" >&2
        exit 2
    fi
done
for entry in "${@:2}"; do
    IFS=: read -r kind source destination <<<"$entry"
    "$1_one" "$kind" "$source" "$DESTDIR$destination"
done
