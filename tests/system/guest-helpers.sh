#!/bin/bash
# For the scripts that check tcm's packages inside the virtual machine.
set -Eeuo pipefail
trap 'echo "FAILED at line $LINENO: $BASH_COMMAND"; journalctl -n 30 -u tcmd -u redis-server' ERR

wait_for() {
    local deadline=$((SECONDS + 90))
    until "$@" >/dev/null 2>&1; do
        [ $SECONDS -lt $deadline ] || return 1
        sleep 0.3
    done
}

property() {
    systemctl show --value -p "$2" "$1"
}

# Usage: holds FILTER ARGUMENT...: tcmctl's JSON passes jq's filter.
holds() {
    tcmctl "${@:2}" --json | jq -e "$1" >/dev/null
}

redis_has() {
    holds ".processes[] | select(.unit == \"redis-server.service\") | .tunables.$1 |
           .text == \"$2\" and .source == \"$3\"" list
}

run_checks() {
    local check
    for check in "$@"; do
        echo "-- ${check//_/ }"
        $check
    done
    echo "All checks passed."
}
