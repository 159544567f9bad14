#!/bin/bash
# Usage: tools/demo/demo.sh BUILD
# Retunes a running program through a private tcmd, and leaves nothing behind.
set -euo pipefail

build=$(realpath "$1")
PATH=$build:$build/demo:$PATH
scratch=$(mktemp -d /tmp/tcm-demo.XXXXXX)
export TCM_SOCKET=$scratch/tcmd.sock
started=()

clean_up() {
    kill "${started[@]}" 2>/dev/null || true
    wait
    rm -rf "$scratch"
}
trap clean_up EXIT

bold='' plain=''
[ ! -t 1 ] || bold=$'\e[1m' plain=$'\e[0m'

say() {
    printf '\n%s%s%s\n' "$bold" "$*" "$plain"
}

show() {
    echo "\$ $*"
    "$@"
    [ ! -t 1 ] || sleep 1.5
}

wait_for() {
    for _ in {1..300}; do
        ! "$@" >/dev/null 2>&1 || return 0
        sleep 0.1
    done
    echo "demo: '$*' did not succeed within 30 s" >&2
    cat "$scratch/tcmd.log" >&2
    exit 1
}

rss_mib() {
    awk '$1 == "VmRSS:" { print int($2 / 1024) }' "/proc/$1/status"
}

say "1. Start a daemon, and on libtcm an ordinary program whose 16 threads serve one burst."
echo "It is told to keep its free memory for ever, as many allocators do."
printf '[daemon]\ntuner = off\npressure = off\n' >"$scratch/tcmd.conf"
echo "\$ tcmd &"
tcmd --config "$scratch/tcmd.conf" 2>"$scratch/tcmd.log" &
started+=($!)
wait_for tcmctl list
echo "\$ tcmctl run --set release_delay_ms=-1 -- hoarder &"
tcmctl run --set release_delay_ms=-1 -- hoarder >"$scratch/output" &
pid=$!
started+=("$pid")
wait_for grep -q ready "$scratch/output"
is_listed() {
    tcmctl list | grep -w hoarder
}
wait_for is_listed

say "2. The burst is over. Where did the memory go?"
show tcmctl stats $pid
before=$(rss_mib $pid)

say "3. Retune it while it runs. Its threads are asleep, and stay so."
show tcmctl set $pid max_total_thread_cache_bytes=1M transfer_cache_bytes=0 release_delay_ms=0
has_shrunk() {
    [ "$(rss_mib $pid)" -lt $((before / 3)) ]
}
wait_for has_shrunk

say "4. The memory is back."
show tcmctl stats $pid
echo
show tcmctl events

say "RSS fell from $before MiB to $(rss_mib $pid) MiB, with no restart."
echo "Try it on a program of yours: $1/tcmd & $1/tcmctl run -- COMMAND"
