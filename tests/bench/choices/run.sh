#!/bin/sh
# Times each variant of the fast path's model, and prints the table in docs/architecture.md.
# The variants take turns, so that a noisy neighbour disturbs all alike; a cell is the best
# round and the median, in ns.
set -eu
here=$(dirname "$0")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
rounds=11

variant() {
    ${CC:-cc} -O2 -fPIC -shared -falign-functions=64 -DLINKS="$2" -DGUARD="GUARD_$3" -DBATCH="$4" \
        ${5:+"-D$5"} "$here/model.c" -o "$work/$1.so"
    ${CC:-cc} -O2 -pthread "$here/driver.c" "$work/$1.so" -o "$work/$1"
    echo "$1" >>"$work/variants"
}

variant 'array, mark, batch 256' 0 MARK 256
variant 'links' 1 MARK 256
variant 'no guard' 0 NONE 256
variant 'deque protocol' 0 DEQUE 256
variant 'lock' 0 LOCK 256
variant 'batch 32' 0 MARK 32
variant 'batch 1024' 0 MARK 1024
[ "$(uname -m)" != x86_64 ] || variant 'per CPU' 0 NONE 256 PER_CPU

for _ in $(seq $rounds); do
    while read -r name; do
        timeout 60 "$work/$name" >>"$work/$name.times"
    done <"$work/variants"
done

echo '| Variant | Pair | Churn | Hand-off in order | Hand-off shuffled | 2,000 threads |'
echo '|---|--:|--:|--:|--:|--:|'
while read -r name; do
    printf '| %s |' "$name"
    for column in 2 3 4 5 6; do
        printf ' %s |' "$(cut -d'|' -f$column "$work/$name.times" | sort -n |
            sed -n "1p; $((rounds / 2 + 1))p" | paste -sd/)"
    done
    echo
done <"$work/variants"
