#!/bin/bash
# Run inside the virtual machine: an upgrade from release 0.1's packages, under a running Redis.
# shellcheck disable=SC2317 # functions are called by name
# shellcheck source=tests/system/guest-helpers.sh
. /usr/local/bin/guest-helpers.sh

policy=/etc/tcm/tcmd.conf

release_0_1_tunes_redis() {
    dpkg --install /srv/old/*.deb >/dev/null
    test "$(tcmctl --version)" = "tcmctl 0.1.0"
    printf '[unit redis-server.service]\nmax_free_list_length = 77\n' >>$policy
    systemctl reload tcmd
    install -D -m 644 -t /etc/systemd/system/redis-server.service.d /usr/share/tcm/libtcm.conf
    systemctl daemon-reload
    systemctl start redis-server
    wait_for redis_has max_free_list_length 77 policy
    tcmctl set --unit redis-server release_delay_ms=1s
    test "$(redis-cli set key kept)" = OK
}

the_upgrade_keeps_redis_listed_and_tuned_and_the_policy() {
    local daemon redis edited
    daemon=$(property tcmd MainPID) redis=$(property redis-server MainPID) edited=$(<$policy)
    # Where the default policy has changed too, dpkg asks, and its own answer is to keep the edited one.
    dpkg --force-confdef --install /srv/packages/*.deb >/dev/null
    test "$(tcmctl --version)" != "tcmctl 0.1.0"
    test "$(property tcmd MainPID)" != "$daemon"
    test "$(property redis-server MainPID)" = "$redis"
    grep -q 'libtcm.* (deleted)' "/proc/$redis/maps"
    test "$(<$policy)" = "$edited"
    wait_for redis_has max_free_list_length 77 policy
    redis_has release_delay_ms 1s operator
    tcmctl set "$redis" release_delay_ms=2s
    redis_has release_delay_ms 2s operator
    test "$(redis-cli get key)" = kept
}

a_restarted_redis_has_the_new_library() {
    systemctl restart redis-server
    wait_for redis_has max_free_list_length 77 policy
    [[ $(redis-cli memory malloc-stats) == *-tcm* ]]
}

run_checks release_0_1_tunes_redis the_upgrade_keeps_redis_listed_and_tuned_and_the_policy \
    a_restarted_redis_has_the_new_library
