#!/bin/bash
# Usage: man-page.sh docs/man/NAME.SECTION.md
# Prints a manual page. Its outline is Markdown, in which a line may stand for text kept elsewhere:
#   @help PROGRAM   the program's --help, and that of each of its commands
#   @header FILE    the functions of a C header, each with its comment
#   @page FILE      a page of docs/, whose title becomes a section's
#   @sections FILE  the same without its title and introduction, so each heading begins a section
set -euo pipefail

tools=$(dirname "$0")
page=$(basename "$1" .md)
build=${BUILD:-build}

help_of() {
    local command
    "$build/$1" --help | awk -f "$tools/help.awk"
    for command in $("$build/$1" --help | sed -n 's/^  \([a-z]\+\)  .*/\1/p'); do
        "$build/$1" "$command" --help | awk -v command="$command" -f "$tools/help.awk"
    done
}

expand() {
    local line
    while IFS= read -r line; do
        case $line in
        '@help '*) help_of "${line#* }" ;;
        '@header '*) awk -f "$tools/header.awk" "${line#* }" ;;
        '@page '*) cat "${line#* }" ;;
        '@sections '*) sed -n '/^## /,$ { s/^##/#/; p; }' "${line#* }" ;;
        *) printf '%s\n' "$line" ;;
        esac
    done
}

date=$(date -u +%F -d "$(sed -n 's/^ -- .*>  //p' debian/changelog | head -n 1)")
title=${page%.*}
# Names and options must not be hyphenated.
printf '%s\n' ".TH ${title^^} ${page##*.} $date \"tcm ${VERSION-}\" \"tcm manual\"" .nh '.ad l'
expand <"$1" | LC_ALL=C awk -v docdir="${DOCDIR:-docs}" -f "$tools/roff.awk"
