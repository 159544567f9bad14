#!/bin/bash
# Inside the virtual machine: each line of /srv/memory/runs, and a line of results for each case.
set -euo pipefail
cd /srv/memory

# The arguments are a line of `runs`. It prints only a failure.
run_one() {
    local variables=("LD_PRELOAD=$PWD/libtcm.so") output
    [ "$1" = default ] || variables+=("TCM_RELEASE_DELAY_MS=$1")
    [ "$4" != alone ] || variables+=(TCM_SOCKET=/run/absent.sock)
    output=$(timeout 600 env "${variables[@]}" "./$2" "${@:3}" 2>&1) ||
        echo "    ${*:4}: ${output:-status $?}"
}
export -f run_one

grep -F '[always]' /sys/kernel/mm/transparent_hugepage/enabled
export TCM_SOCKET=/run/tcmd.sock
printf '[daemon]\ntuner = off\npressure = off\n' >tcmd.conf
./tcmd --config tcmd.conf 2>/dev/null &
timeout 30 sh -c "until [ -S $TCM_SOCKET ]; do sleep 0.1; done"

failed_count=0
for case in $(cut -d ' ' -f 3 runs | uniq); do
    SECONDS=0
    failures=$(grep -wF "$case" runs | xargs -L 1 -P 4 bash -c 'run_one "$@"' run_one)
    if [ -z "$failures" ]; then
        echo "ok     $case ($SECONDS s)"
    else
        printf 'FAILED %s (%d s)\n%s\n' "$case" $SECONDS "$failures"
        failed_count=$((failed_count + 1))
    fi
done
[ $failed_count = 0 ]
echo "All checks passed."
