#!/bin/bash
# The checks, run inside the virtual machine in this order. Each leaves the system to the next.
# shellcheck disable=SC2317 # functions are called by name
# shellcheck source=tests/system/guest-helpers.sh
. /usr/local/bin/guest-helpers.sh

# Usage: start_puppet UNIT [OPTION...]: a service with one thread, which sleeps until `tell` speaks.
start_puppet() {
    local writer
    mkfifo "/run/$1.orders"
    touch "/run/$1.answers"
    # shellcheck disable=SC2034 # it stays open, so that the input never ends
    exec {writer}<>"/run/$1.orders"
    systemd-run -q --unit="$1" -p StandardInput="file:/run/$1.orders" \
        -p StandardOutput="file:/run/$1.answers" -E LD_PRELOAD=libtcm.so.1 "${@:2}" puppet
}

# Usage: tell UNIT COMMAND: prints the puppet's answer.
tell() {
    local count
    count=$(wc -l <"/run/$1.answers")
    echo "$2" >"/run/$1.orders"
    wait_for awk "END { exit NR <= $count }" "/run/$1.answers"
    tail -n 1 "/run/$1.answers"
}

# Usage: unit_has UNIT FILTER: its process is listed, and passes jq's filter.
unit_has() {
    holds ".processes[] | select(.unit == \"$1.service\") | $2" list
}

thread_count() {
    ps -o thcount= -p "$(property "$1" MainPID)" | tr -d ' '
}

store_holds() {
    [ "$(property tcmd NFileDescriptorStore)" = "$1" ]
}

tcmd_is_not() {
    [ "$(property tcmd SubState)" = running ] && [ "$(property tcmd MainPID)" != "$1" ]
}

traces_of_tcm() {
    find / /run -xdev -iname '*tcm*' -not -path '/run/systemd/*' | sort
    getent passwd tcm || true
    getent group tcm || true
}

the_packages_install_and_start_tcmd() {
    test "$(stat -fc %T /sys/fs/cgroup)" = cgroup2fs
    traces_before=$(traces_of_tcm)
    dpkg --install /srv/packages/*.deb >/dev/null
    systemd-analyze verify --man=no tcmd.service
    test "$(property tcmd ActiveState)" = active
    test "$(property tcmd UnitFileState)" = enabled
    if ldconfig -p | grep tcmalloc; then false; fi
}

the_socket_starts_tcmd() {
    systemctl stop tcmd.service 2>/dev/null
    test "$(property tcmd ActiveState)" = inactive
    holds '.processes == []' list
    test "$(property tcmd ActiveState)" = active
    test "$(ps -o user= -p "$(property tcmd MainPID)")" = tcm
}

a_service_is_retuned_by_its_unit() {
    install -D -m 644 -t /etc/systemd/system/redis-server.service.d /usr/share/tcm/libtcm.conf
    systemctl daemon-reload
    systemctl start redis-server
    wait_for redis_has release_delay_ms 4s default
    tcmctl set --unit redis-server release_delay_ms=1s
    redis_has release_delay_ms 1s operator
    holds '.units[0] | .unit == "redis-server.service" and .bytes.in_use > 100000' stats
    test "$(redis-cli ping)" = PONG
}

only_the_group_tcm_sees_it() {
    test "$(runuser -u nobody -- tcmctl list --json | jq '.processes | length')" = 0
    runuser -u nobody -g nogroup -G tcm -- tcmctl release --unit redis-server
}

reload_takes_a_good_policy_and_refuses_a_bad_one() {
    local drop_in=/etc/tcm/tcmd.conf.d/redis.conf
    mkdir "$(dirname $drop_in)"
    printf '[unit redis-*]\nhuge_pages = off\n' >$drop_in
    systemctl reload tcmd
    wait_for redis_has huge_pages off policy

    echo 'huge_page = auto' >>$drop_in
    if systemctl reload tcmd 2>/dev/null; then false; fi
    wait_for sh -c "journalctl -p err -t tcmd | grep 'redis.conf:3: .* did you mean huge_pages'"
    redis_has huge_pages off policy
    sed -i 3d $drop_in
}

metrics_are_served_from_the_sandbox() {
    echo 'TCMD_OPTIONS="--metrics 127.0.0.1:9464"' >/etc/default/tcmd
    systemctl restart tcmd
    wait_for redis_has release_delay_ms 1s operator
    exec 3<>/dev/tcp/127.0.0.1/9464
    printf 'GET /metrics HTTP/1.0\r\n\r\n' >&3
    grep -F 'tcm_processes{name="redis-server",unit="redis-server.service"} 1' <&3
}

a_v2_limit_brings_pressure_and_relief() {
    mkfifo /run/orders
    exec 4<>/run/orders
    systemd-run -q --unit=limited -p MemoryMax=200M -p StandardInput=file:/run/orders \
        tcmctl run puppet
    echo 'hold 175' >&4
    local filter='.processes[] | select(.unit == "limited.service") | .tunables.release_delay_ms'
    wait_for holds "$filter.source == \"auto\"" list
    tcmctl events | grep 'pressure: cgroup limited.service .* of its 200 MiB'
    redis_has max_total_thread_cache_bytes 32M default
    echo 'drop' >&4
    wait_for holds "$filter.source == \"default\"" list
}

# Usage: metric_is NAME VALUE [ADDRESS]
metric_is() (
    exec 3<>/dev/tcp/"${3:-127.0.0.1}"/9464 || exit
    printf 'GET /metrics HTTP/1.0\r\n\r\n' >&3
    grep -x "$1 $2" <&3
)

host_stalls() {
    awk -F'[ =]' '$1 == "some" { exit $3 < 15 }' /proc/pressure/memory
}

a_neighbour_that_stalls_at_its_own_limit_presses_nobody_else() {
    start_puppet staller -p MemoryHigh=30M
    echo 'hold 200' >/run/staller.orders
    wait_for host_stalls
    sleep 3
    if tcmctl events | grep 'redis-server.*pressure:'; then false; fi
    redis_has max_total_thread_cache_bytes 32M default
    systemctl kill -s KILL staller
}

a_service_that_is_steady_near_its_limit_is_let_off() {
    start_puppet steady -p MemoryMax=200M
    test "$(tell steady 'hold 160') $(tell steady 'serve 10')" = "done done"
    wait_for unit_has steady '.tunables.release_delay_ms.source == "auto"'
    wait_for unit_has steady '.tunables.release_delay_ms.source == "default"'
    tcmctl events | grep 'it takes back what it releases'
    systemctl stop steady
}

# Its charge stands still at the limit, so only the kernel's notice shows the growth.
a_heap_that_displaces_the_page_cache_is_seen() {
    start_puppet cached -p MemoryMax=100M
    wait_for unit_has cached true
    sh -c 'echo 0 >/sys/fs/cgroup/system.slice/cached.service/cgroup.procs &&
           dd if=/dev/zero of=/var/tmp/cache bs=1M count=110 conv=fsync status=none'
    test "$(tell cached 'hold 86')" = "done"
    wait_for unit_has cached '.tunables.release_delay_ms.source == "auto"'
    systemctl stop cached
    rm /var/tmp/cache
}

listed_count_is() {
    holds "[.processes[] | select(.unit == \"$1.service\")] | length == $2" list
}

# Each pod sleeps in a limited cgroup of its own.
a_crowd_of_pods_does_not_delay_the_one_that_grows() {
    local pods=/sys/fs/cgroup/pods.slice/pods.service number
    # shellcheck disable=SC2016 # the unit's shell expands these
    systemd-run -q --unit=pods --slice=pods -p Delegate=memory -p StandardInput=null bash -c '
        mkdir "$0/init" && echo 0 >"$0/init/cgroup.procs" && echo +memory >"$0/cgroup.subtree_control"
        for pod in "$0"/pod{1..110}; do
            mkdir "$pod" && echo 100M >"$pod/memory.max"
            (echo 0 >"$pod/cgroup.procs" && LD_PRELOAD=libtcm.so.1 exec sleep infinity) &
        done
        wait' $pods
    wait_for listed_count_is pods 110
    for number in 1 2 3; do start_puppet turn$number --slice=turns; done
    systemctl set-property --runtime turns.slice MemoryMax=200M
    for number in 1 2 3; do wait_for unit_has turn$number true; done
    for number in 1 2 3 1 2 3; do
        test "$(tell turn$number 'hold 120') $(tell turn$number drop)" = "done done"
    done
    tcmctl events | grep 'pressure: cgroup turns.slice'
    systemctl stop pods turn1 turn2 turn3
}

tcmd_sees_the_limits_from_its_own_cgroup_namespace() {
    systemd-run -q --unit=inner unshare --cgroup tcmd --socket /run/inner.sock --config /dev/null
    wait_for test -S /run/inner.sock
    start_puppet outer -p MemoryMax=200M -E TCM_SOCKET=/run/inner.sock
    test "$(tell outer 'hold 175')" = "done"
    wait_for sh -c "TCM_SOCKET=/run/inner.sock tcmctl events | grep 'pressure: cgroup outer.service'"
    systemctl stop outer inner
}

# systemd removes the cgroup as soon as the service has been killed.
a_kill_for_memory_leaves_an_incident_that_outlasts_tcmd() {
    local filter='.incidents[] | select(.service == "greedy.service" and .kind == "oom_kill")' id
    start_puppet greedy -p MemoryMax=200M
    test "$(tell greedy 'hold 100')" = "done"
    wait_for unit_has greedy true
    echo 'hold 300' >/run/greedy.orders
    wait_for holds "$filter" incidents
    systemctl restart tcmd
    wait_for holds "$filter" incidents
    id=$(tcmctl incidents --json | jq "$filter | .id")
    tcmctl incidents "$id"
    holds '.cgroup.limit_bytes == 200 * 1048576 and .functions[0].bytes > 130 * 1048576' incidents "$id"
}

tcmd_outlasts_a_typo_and_keeps_its_socket() {
    local drop_in=/etc/tcm/tcmd.conf.d/redis.conf socket
    socket=$(property tcmd.socket InvocationID)
    echo 'huge_page = auto' >>$drop_in
    if systemctl reload tcmd 2>/dev/null; then false; fi
    wait_for metric_is tcm_policy_last_reload_successful 0
    for _ in {1..7}; do systemctl restart tcmd; done
    wait_for redis_has huge_pages off policy
    sed -i 3d $drop_in
    wait_for metric_is tcm_policy_last_reload_successful 1

    echo 'TCMD_OPTIONS="--no-such-option"' >/etc/default/tcmd
    if systemctl restart tcmd 2>/dev/null; then false; fi
    sleep 12
    # An address that no interface has yet.
    echo 'TCMD_OPTIONS="--metrics 192.0.2.1:9464"' >/etc/default/tcmd
    wait_for redis_has huge_pages off policy
    ip address add 192.0.2.1/32 dev lo
    wait_for metric_is tcm_policy_last_reload_successful 1 192.0.2.1
    test "$(property tcmd.socket InvocationID)" = "$socket"
}

# The sleeper never wakes, so only systemd's store can bring its window to the next tcmd.
a_sleeping_process_outlasts_tcmd() {
    local daemon
    start_puppet sleeper -p User=nobody
    test "$(tell sleeper 'hold 20')" = "done"
    wait_for unit_has sleeper '.bytes.in_use > 20e6'
    tcmctl set --unit sleeper hard_limit_bytes=30M
    local as_before='.user == "nobody" and .bytes.in_use > 20e6 and
                     (.tunables.hard_limit_bytes | .text == "30M" and .waiting)'
    unit_has sleeper "$as_before"

    daemon=$(property tcmd MainPID)
    kill -KILL "$daemon"
    wait_for tcmd_is_not "$daemon"
    unit_has sleeper "$as_before"
    systemctl restart tcmd
    unit_has sleeper "$as_before"
    test "$(thread_count sleeper)" = 1
    test "$(tell sleeper 'hold 20')" = failed
    test "$(tell sleeper drop)" = "done"
}

the_store_empties_as_processes_end() {
    systemctl stop sleeper limited redis-server
    wait_for store_holds 0
    systemd-run -q --unit=crowd -E LD_PRELOAD=libtcm.so.1 \
        bash -c 'for _ in {1..20}; do sleep infinity & done; wait'
    start_puppet latecomer
    wait_for store_holds 22
    systemctl stop crowd
    wait_for store_holds 1

    # One that ends while tcmd cannot see it.
    local daemon
    daemon=$(property tcmd MainPID)
    kill -STOP "$daemon"
    systemctl stop latecomer
    store_holds 1
    kill -KILL "$daemon"
    wait_for tcmd_is_not "$daemon"
    wait_for store_holds 0
    holds '.processes == []' list
    systemctl start redis-server
    wait_for redis_has huge_pages off policy
    tcmctl set --unit redis-server release_delay_ms=1s
}

a_service_under_the_usual_filter_has_a_window_and_earns_a_thread() {
    start_puppet filtered -p SystemCallFilter=@system-service -p DynamicUser=yes \
        -p 'SystemCallFilter=~@privileged @resources'
    test "$(tell filtered 'hold_small 40')" = "done"
    wait_for unit_has filtered '.bytes.in_use > 40e6'
    test "$(thread_count filtered)" = 1
    tcmctl set --unit filtered hard_limit_bytes=50M release_delay_ms=-1
    test "$(tell filtered 'hold 20')" = failed
    test "$(tell filtered drop)" = "done"
    test "$(thread_count filtered)" = 2
    tcmctl release --unit filtered
    wait_for unit_has filtered '.bytes.rss < 10e6'
    test "$(tell filtered 'hold 1')" = "done"
    systemctl stop filtered
}

# systemd kills a process for a call that its filter forbids.
a_service_that_may_make_no_window_lives_and_is_listed_with_a_thread() {
    start_puppet windowless -p 'SystemCallFilter=~memfd_create'
    test "$(tell windowless 'hold_small 40')" = "done"
    test "$(thread_count windowless)" = 1
    local refusal
    if refusal=$(tcmctl set "$(property windowless MainPID)" huge_pages=off 2>&1); then false; fi
    grep 'seccomp.*TCM_AGENT=on' <<<"$refusal"
    test "$(tell windowless 'fill_caches 1')" = "done"
    wait_for unit_has windowless '.bytes.in_use > 40e6'
    tcmctl set --unit windowless hard_limit_bytes=50M
    test "$(tell windowless 'hold 20')" = failed

    start_puppet advised -p 'SystemCallFilter=~memfd_create' -E TCM_AGENT=on
    wait_for unit_has advised true
    test "$(tell advised 'hold 1')" = "done"
    systemctl stop windowless advised
}

the_watchdog_replaces_a_hung_tcmd() {
    local daemon
    daemon=$(property tcmd MainPID)
    kill -STOP "$daemon"
    test "$(redis-cli ping)" = PONG
    wait_for tcmd_is_not "$daemon"
    journalctl -u tcmd | grep 'Watchdog timeout'
    wait_for redis_has release_delay_ms 1s operator
}

# dpkg takes the same steps for the same version as for a newer one.
an_upgrade_keeps_the_clients_and_the_policy() {
    local daemon redis socket
    daemon=$(property tcmd MainPID) redis=$(property redis-server MainPID)
    socket=$(property tcmd.socket InvocationID)
    start_puppet alone
    start_puppet threaded
    test "$(tell threaded 'fill_caches 1')" = "done"
    wait_for unit_has alone true
    wait_for unit_has threaded .agent.thread
    printf '[name puppet]\nhard_limit_bytes = 20M\n' >>/etc/tcm/tcmd.conf
    printf '[name redis-*]\nmax_free_list_length = 77\n' >>/etc/tcm/tcmd.conf
    dpkg --install /srv/packages/*.deb >/dev/null
    test "$(property tcmd MainPID)" != "$daemon"
    test "$(property tcmd.socket InvocationID)" = "$socket"
    grep -q 'libtcm.* (deleted)' "/proc/$redis/maps"
    wait_for redis_has max_free_list_length 77 policy
    redis_has release_delay_ms 1s operator
    tcmctl release "$redis"
    unit_has alone '.tunables.hard_limit_bytes.text == "20M"'
    wait_for unit_has threaded '.tunables.hard_limit_bytes | .text == "20M" and (.waiting | not)'
    test "$(tell alone 'hold 30') $(tell threaded 'hold 30')" = "failed failed"
}

a_purge_leaves_nothing() {
    systemctl stop alone threaded
    rm -r /etc/tcm/tcmd.conf.d /etc/default/tcmd /etc/systemd/system/redis-server.service.d
    dpkg --purge tcm libtcm-dev libtcm-gperftools libtcm1 >/dev/null
    if pgrep -x tcmd; then false; fi
    diff <(echo "$traces_before") <(traces_of_tcm)
    test "$(redis-cli ping)" = PONG
}

run_checks the_packages_install_and_start_tcmd the_socket_starts_tcmd \
    a_service_is_retuned_by_its_unit only_the_group_tcm_sees_it \
    reload_takes_a_good_policy_and_refuses_a_bad_one metrics_are_served_from_the_sandbox \
    a_v2_limit_brings_pressure_and_relief a_service_that_is_steady_near_its_limit_is_let_off \
    a_heap_that_displaces_the_page_cache_is_seen \
    a_neighbour_that_stalls_at_its_own_limit_presses_nobody_else \
    a_crowd_of_pods_does_not_delay_the_one_that_grows \
    tcmd_sees_the_limits_from_its_own_cgroup_namespace \
    a_kill_for_memory_leaves_an_incident_that_outlasts_tcmd \
    tcmd_outlasts_a_typo_and_keeps_its_socket a_sleeping_process_outlasts_tcmd \
    the_store_empties_as_processes_end \
    a_service_under_the_usual_filter_has_a_window_and_earns_a_thread \
    a_service_that_may_make_no_window_lives_and_is_listed_with_a_thread \
    the_watchdog_replaces_a_hung_tcmd \
    an_upgrade_keeps_the_clients_and_the_policy a_purge_leaves_nothing
