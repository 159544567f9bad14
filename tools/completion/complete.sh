#!/bin/sh
# Usage: complete PROGRAM [WORD]... PARTIAL
# What may come next on a command line of tcmctl or tcmd, for bash's and zsh's completion. It asks
# the program itself, so it is never out of date. Each line is a candidate, then perhaps a tab and a
# description; or ":files"; or ":command N" if another program's command line starts at word N.
set -eu
export LC_ALL=C

program=$1
shift
partial=
for word; do
    partial=$word
done

options() {
    echo "$help" | sed -n 's/^  *\(-., \)\{0,1\}\(--[a-z-]*\)\( [A-Z][^ ]*\)\{0,1\} *\(.*\)/\2\t\4/p' |
        sed 's/\t, /\n/'
}

# Prints the name of an option's argument, if it has one.
argument_of() {
    echo "$help" | awk -v option="$1" '/^ +-/ {
        name = $1 ~ /^-.,$/ ? 2 : 1
        if (($1 == option "," || $name == option) && $(name + 1) ~ /^[A-Z][^a-z]*$/)
            print $(name + 1)
    }'
}

# The forms of the command, each without "Usage: tcmctl COMMAND".
forms() {
    echo "$help" | sed -n "s/^\(Usage:\)\{0,1\} *tcmctl $command *//p"
}

processes() {
    "$program" list 2>/dev/null | awk '$1 ~ /^[0-9]+$/ { print $1 "\t" $3 }'
}

tunables() {
    "$program" tunables | awk -v suffix="$1" '/^[a-z]/ { name = $1; next }
        name { sub(/^ +/, ""); print name suffix "\t" $0; name = "" }'
}

# Completes a word that the help calls $1, such as PID|CORE.
placeholder() {
    case $1 in *PID*) processes ;; esac
    case $1 in
    *NAME=VALUE*) [ "${partial#*=}" != "$partial" ] || tunables '=' ;;
    NAME...) tunables '' ;;
    *CORE* | FILE | PATH | DIR) echo :files ;;
    esac
}

command=
if [ "${program##*/}" = tcmd ]; then
    help=$("$program" --help)
elif [ $# = 1 ]; then
    "$program" --help | sed -n 's/^  \([a-z]\{1,\}\)  */\1\t/p'
    exit
else
    command=$1
    shift
    help=$("$program" "$command" --help 2>/dev/null) || exit 0
fi

# Sorts the words before the partial one into options, their arguments, and operands.
position=1 operand_count=0 first_operand='' has_target=false argument=
for word; do
    position=$((position + 1))
    if [ -n "$argument" ]; then
        [ $position -gt $# ] || argument=
    elif [ "${word#-}" = "$word" ] && [ "$command" = run ]; then
        echo ":command $position"
        exit
    elif [ $position -gt $# ]; then
        break
    elif [ "${word#-}" != "$word" ]; then
        argument=$(argument_of "$word")
        # An option that leads a form, as --all does, stands for the first operand.
        ! forms | cut -d' ' -f1-3 | grep -q -e "^\(--.*|\)\{0,1\}${word}[| ]" || has_target=true
    else
        first_operand=${first_operand:-$word} operand_count=$((operand_count + 1))
    fi
done
! $has_target || operand_count=$((operand_count + 1))

verbs=$(forms | sed -n 's/^\([a-z][a-z|]*\).*/\1/p' | tr '|' '\n')
if [ -n "$argument" ]; then
    placeholder "$argument"
elif [ "${partial#-}" != "$partial" ] || [ -z "$command" ]; then
    options
elif [ -n "$verbs" ] && [ $operand_count = 0 ]; then
    echo "$verbs"
else
    placeholder "$(forms | awk -v verb="${verbs:+$first_operand}" -v count=$operand_count '
        verb == "" || index("|" $1 "|", "|" verb "|") {
            print (count < NF ? $(count + 1) : $NF ~ /\.\.\.$/ ? $NF : "")
            exit
        }')"
fi
