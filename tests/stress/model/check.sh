#!/bin/sh
# Usage: check.sh DIRECTORY
# Has spin search every state of the model, and then requires it to reject each mutant.
set -eu

model=$(realpath "$(dirname "$0")/empty_cache.pml")
mkdir -p "$1"
cd "$1"
spin -a "$model"
# Breadth first, since each mutant fails within a few steps.
cc -O1 -w -DSAFETY -DBFS -o pan pan.c

search() {
    MUTANT=$1 ./pan -n -w22 >verdict || true
}

fail() {
    cat verdict
    echo "model: $1" >&2
    exit 1
}

search 0
if ! grep -q 'errors: 0$' verdict || grep -q 'not completed\|too small' verdict; then
    fail "the protocol is not shown to be safe"
fi
echo "model: safe in all $(awk '/states, stored/ { print $1 }' verdict) states"

grep '/\* mutant \*/' "$model" | while read -r _ name number _; do
    search "$number"
    grep -q '^pan:1: assertion violated' verdict || fail "the mutant $name passes"
    echo "model: rejected the mutant $name"
done
