#!/bin/bash
# Usage: tests/fuzz/run.sh BUILD SECONDS SOURCE...
# Runs the fuzzer built from each source, JOBS at a time, and fails if any of them finds something.
set -euo pipefail

fuzz_one() {
    local build=$1 seconds=$2 stem=${3%_fuzz.c}
    local name=${stem##*/} extras=()
    local corpus=$build/corpus/$name log=$build/$name.log
    mkdir -p "$corpus"
    [ ! -d "$stem.seeds" ] || extras+=("$stem.seeds")
    [ ! -f "$stem.dict" ] || extras+=("-dict=$stem.dict")
    if "$build/${stem}_fuzz" -max_total_time="$seconds" -timeout=20 -rss_limit_mb=2048 \
        -close_fd_mask=3 -artifact_prefix="$build/$name-" "$corpus" "${extras[@]}" 2>"$log"; then
        echo "$name: no finding; $(awk '$2 == "DONE" { print substr($1, 2), "runs,", $4 }' "$log") edges"
    else
        tail -n 40 "$log"
        echo "$name: FAILED; see $log"
        return 1
    fi
}
export -f fuzz_one

printf '%s\0' "${@:3}" | xargs -0 -n 1 -P "${JOBS:-$(nproc)}" bash -c 'fuzz_one "$@"' fuzz_one "$1" "$2"
