#!/bin/bash
# The steps of `make test-distros`, run in the sources' folder inside one release's root.
# shellcheck disable=SC2317 # functions are called by name
set -euo pipefail

OLDEST_GLIBC=2.28

# The real gperftools, jemalloc and libstdc++ are other releases here than libtcm is compared with.
selection='not -gperftools] and not -jemalloc] and not has_jemallocs and not have_jemallocs'
selection+=' and not every_option_that_jemalloc_prints'
selection+=' and not follow_the_programs_malloc_and_free-glibc'
# Their servers are not installed.
selection+=' and not test_jemalloc_programs and not swi_prolog and not yrmcds'
left_out=()
# An older libc does not show its count of threads, and lacks functions that libtcm interposes.
if ! getconf GNU_LIBC_VERSION | awk -F. '{ exit $2 < 34 }'; then
    selection+=' and not never_allocates_earns and not no_interposer_lacks'
    selection+=' and not test_glibc_agrees[tiny_stacks]' # its own malloc needs more stack
    left_out=(-o test-faults) # which needs an untouched heap, but its dlsym allocates
fi

# Usage: end_to_end BUILD TEST...
end_to_end() {
    TCM_TEST_BUILD=$1 python3 -B -m pytest -q -p no:cacheprovider -n "$JOBS" --tb=short \
        -k "$selection${ONLY:+ and ($ONLY)}" "${@:2}"
}

step_packages() {
    tools/setup/install-packages.sh build allocator
}

# Installing a server must leave it stopped and disabled, and the machine's own policy as it was.
step_server() {
    apt-get purge -qq memcached >/dev/null
    printf '#!/bin/sh\ntouch /tmp/asked\n' >/usr/sbin/policy-rc.d
    chmod 755 /usr/sbin/policy-rc.d
    rm -f /tmp/asked
    tools/setup/install-quietly.sh memcached
    test -x /usr/bin/memcached
    test -z "$(find /etc/systemd/system /etc/rc[2-5].d -name 'memcached*' -o -name 'S*memcached')"
    if grep -qsx memcached /proc/[0-9]*/comm; then false; fi
    test ! -e /tmp/asked
    grep -q asked /usr/sbin/policy-rc.d
}

step_build() {
    make -s -j"$JOBS" all >/dev/null
}

# Where glibc is older than 2.32, libtcm must ask for nothing that the oldest supported one lacks.
step_symbols() {
    local newest
    newest=$(readelf -V build/libtcm.so | grep -o 'GLIBC_2[.0-9]*' | cut -d_ -f2 | sort -V | tail -n 1)
    echo "libtcm.so needs glibc $newest"
    [ -e /opt/libtcm.so ] || printf '%s\n' "$newest" $OLDEST_GLIBC | sort -VC
}

step_demo() {
    make -s demo | tail -n 2
}

step_unit() {
    make -s -j"$JOBS" "${left_out[@]}" test-unit | sed '/^  [A-Z]\|^build\//d'
}

step_programs() {
    make -s -j"$JOBS" allocator-programs >/dev/null
}

step_allocator() {
    end_to_end "$PWD/build" tests/e2e/{compat,guest,memory} tests/e2e/host/test_field.py
}

step_oldest() {
    [ -e /opt/libtcm.so ] || return 0
    rm -rf /opt/build && cp -al build /opt/build && ln -f /opt/libtcm.so /opt/build/
    end_to_end /opt/build tests/e2e/compat/test_{contracts,jemalloc}.py tests/e2e/guest
}

for step in ${STEPS:-packages server build symbols demo unit programs allocator oldest}; do
    echo "-- $step"
    "step_$step"
done
