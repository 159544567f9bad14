# For `promtool test rules`. Beside each series that must alert stand those that must not.
rule_files: [../../../deploy/tcm.rules.yml]
evaluation_interval: 1m
tests:
  - name: idle memory and fragmentation
    interval: 1m
    input_series:
      - {series: 'tcm_heap_bytes{job="j",instance="a",name="hoarder",tier="in_use"}', values: 1e9x70}
      - {series: 'tcm_heap_bytes{job="j",instance="a",name="hoarder",tier="thread_cache"}', values: 1073741824x70}
      - {series: 'tcm_heap_bytes{job="j",instance="a",name="hoarder",tier="page_heap_free"}', values: 1073741824x70}
      - {series: 'tcm_heap_bytes{job="j",instance="b",name="large",tier="in_use"}', values: 9e9x70}
      - {series: 'tcm_heap_bytes{job="j",instance="b",name="large",tier="transfer_cache"}', values: 2e9x70}
      - {series: 'tcm_heap_bytes{job="j",instance="b",name="holey",tier="in_use"}', values: 1e9x70}
      - {series: 'tcm_heap_bytes{job="j",instance="b",name="holey",tier="central_cache"}', values: 1e9x70}
      - {series: 'tcm_heap_bytes{job="j",instance="b",name="small",tier="central_cache"}', values: 1000x70}
      - {series: 'tcm_heap_bytes{job="j",instance="b",name="small",tier="thread_cache"}', values: 2000x70}
      - {series: 'tcm_slow_paths_total{job="j",instance="a"}', values: 0+600x70}
      - {series: 'tcm_slow_paths_total{job="j",instance="b"}', values: 0+60x70}
    promql_expr_test:
      - expr: '{__name__=~"job:.*"}'
        eval_time: 10m
        exp_samples:
          - {labels: 'job:tcm_idle_bytes:sum{job="j"}', value: 4147485648}
          - {labels: 'job:tcm_in_use_bytes:sum{job="j"}', value: 11e9}
          - {labels: 'job:tcm_slow_paths:rate5m{job="j"}', value: 11}
    alert_rule_test:
      - {alertname: TcmIdleMemoryHigh, eval_time: 50m}
      - alertname: TcmIdleMemoryHigh
        eval_time: 65m
        exp_alerts:
          - exp_labels: {severity: warning, job: j, instance: a, name: hoarder}
            exp_annotations:
              summary: hoarder on a holds 2GiB idle
              description: Lower its release_delay_ms or its cache sizes, or run 'tcmctl release'.
      - alertname: TcmFragmentationHigh
        eval_time: 65m
        exp_alerts:
          - exp_labels: {severity: warning, job: j, instance: b, name: holey}
            exp_annotations:
              summary: holey on b loses 50% of its heap to fragmentation
              description: Run 'tcmctl stats' to see what a release would return, and which sizes pin the rest.

  - name: steady growth
    interval: 1m
    input_series:
      - {series: 'tcm_heap_bytes{instance="a",name="leaky",tier="in_use"}', values: 1e9+1048576x480}
      - {series: 'tcm_heap_bytes{instance="a",name="tiny",tier="in_use"}', values: 1e6+10000x480}
      - {series: 'tcm_heap_bytes{instance="a",name="step",tier="in_use"}', values: 1e9x240 3e9x240}
      - {series: 'tcm_heap_bytes{instance="a",name="warming",tier="in_use"}', values: 0+1e7x200 2e9x280}
      - {series: 'tcm_heap_bytes{instance="a",name="burst",tier="in_use"}', values: 1e9x430 1e9+1e8x50}
    alert_rule_test:
      - alertname: TcmSteadyGrowth
        eval_time: 8h
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, name: leaky}
            exp_annotations:
              summary: leaky on a has grown steadily, by 360MiB in six hours
              description: Look for a leak with 'tcmctl heap leaks' or 'tcmctl profile'.

  - name: limits
    interval: 1m
    input_series:
      - {series: 'tcm_limit_usage_ratio{instance="a",name="full"}', values: 0.95x10}
      - {series: 'tcm_limit_usage_ratio{instance="a",name="spike"}', values: 0.5x7 0.99x2}
    alert_rule_test:
      - alertname: TcmNearLimit
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, name: full}
            exp_annotations:
              summary: full on a is at 95% of its memory limit
              description: Raise its cgroup's limit or hard_limit_bytes, or see 'tcmctl stats'.

  - name: policy
    interval: 1m
    input_series:
      - {series: 'tcm_fleet_seen_revision{job="j",instance="current"}', values: 7x15}
      - {series: 'tcm_fleet_policy_refused{job="j",instance="current"}', values: 0x15}
      - {series: 'tcm_fleet_connected{job="j",instance="current"}', values: 1x15}
      - {series: 'tcm_fleet_seen_revision{job="j",instance="late"}', values: 6x5 7x10}
      - {series: 'tcm_fleet_seen_revision{job="j",instance="cut-off"}', values: 6x15}
      - {series: 'tcm_fleet_connected{job="j",instance="cut-off"}', values: 0x15}
      - {series: 'tcm_fleet_seen_revision{job="j",instance="refusing"}', values: 7x15}
      - {series: 'tcm_fleet_policy_refused{job="j",instance="refusing"}', values: 1x15}
      - {series: 'tcm_fleet_seen_revision{job="other",instance="elsewhere"}', values: 2x15}
    alert_rule_test:
      - alertname: TcmHostBehindOnPolicy
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, job: j, instance: cut-off}
            exp_annotations:
              summary: cut-off is not on the fleet's policy
              description: See 'tcmctl fleet status', and tcmd's log on that host.
          - exp_labels: {severity: warning, job: j, instance: refusing}
            exp_annotations:
              summary: refusing is not on the fleet's policy
              description: See 'tcmctl fleet status', and tcmd's log on that host.
      - alertname: TcmHostsCutOffFromEtcd
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, job: j}
            exp_annotations:
              summary: 1 of the hosts in j cannot report to etcd
              description: They keep their last policy. tcmd's log gives the cause.

  - name: a dead tcmd
    interval: 1m
    input_series:
      - {series: 'up{job="mixed",instance="dead"}', values: 1x5 0x200}
      - {series: 'tcm_build_info{job="mixed",instance="dead",version="1"}', values: 1x5 stale}
      - {series: 'up{job="mixed",instance="restarted"}', values: 1x5 0x2 1x200}
      - {series: 'tcm_build_info{job="mixed",instance="restarted",version="1"}', values: 1x5 stale _x2 1x200}
      - {series: 'up{job="mixed",instance="retired"}', values: 1x5 stale}
      - {series: 'tcm_build_info{job="mixed",instance="retired",version="1"}', values: 1x5 stale}
      - {series: 'up{job="mixed",instance="another-program"}', values: 1x5 0x200}
      - {series: 'up{job="tcm",instance="never-started"}', values: 0x206}
    promql_expr_test:
      - expr: 'count by (instance) (count_over_time(ALERTS{alertstate="firing"}[3h]))'
        eval_time: 3h
        exp_samples:
          - {labels: '{instance="dead"}', value: 1}
          - {labels: '{instance="never-started"}', value: 1}
    alert_rule_test:
      - alertname: TcmDaemonDown
        eval_time: 3h
        exp_alerts:
          - exp_labels: {severity: warning, job: mixed, instance: dead}
            exp_annotations:
              summary: tcmd on dead does not answer
              description: Its processes keep their settings, and get no new ones. See tcmd's log on that host.
          - exp_labels: {severity: warning, job: tcm, instance: never-started}
            exp_annotations:
              summary: tcmd on never-started does not answer
              description: Its processes keep their settings, and get no new ones. See tcmd's log on that host.

  - name: incidents
    interval: 1m
    input_series:
      - {series: 'tcm_incidents_total{job="j",instance="a",kind="oom_kill"}', values: 0x9 1x30}
      - {series: 'tcm_incidents_total{job="j",instance="a",kind="growth"}', values: 0x9 1x30}
      - {series: 'tcm_lost_incidents_total{job="j",instance="a"}', values: 0x40}
      - {series: 'tcm_lost_incidents_total{job="j",instance="b"}', values: 0x9 2x30}
    alert_rule_test:
      - {alertname: TcmOutOfMemory, eval_time: 9m}
      - {alertname: TcmOutOfMemory, eval_time: 30m}
      - alertname: TcmOutOfMemory
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, job: j, instance: a, kind: oom_kill}
            exp_annotations:
              summary: A process on a ran out of memory (oom_kill)
              description: Run 'tcmctl incidents' on that host to see which, and what filled it.
      - alertname: TcmIncidentsLost
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, job: j, instance: b}
            exp_annotations:
              summary: tcmd on b cannot store incidents
              description: Its state directory may be full or read-only. 'tcmctl incidents' gives the cause.
