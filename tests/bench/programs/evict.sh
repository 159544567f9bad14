#!/bin/sh
# Usage: evict.sh SOCKET
# Writes to a Redis that is full, with values whose size changes from one spell to the next. Each
# spell writes more than the server may hold, and random eviction leaves some of the last behind.
set -eu

for spell in 100:700000 1000:150000 12000:14000 300:300000; do
    redis-benchmark -s "$1" -q -c 2 -P 64 -t set -r 100000000 -d "${spell%:*}" -n "${spell#*:}"
done
redis-cli -s "$1" info stats | grep -q '^evicted_keys:[1-9]'
