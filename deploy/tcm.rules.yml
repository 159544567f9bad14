# Recording and alerting rules for tcmd's metrics. Scrape each fleet as one job.
# A "service" is the processes of one unit and name.
groups:
  - name: tcm-recording
    rules:
      - record: instance_service:tcm_heap_bytes:sum
        expr: sum without (tier) (tcm_heap_bytes)
      - record: instance_service:tcm_idle_bytes:sum
        expr: sum without (tier) (tcm_heap_bytes{tier=~"thread_cache|transfer_cache|page_heap_free"})
      - record: instance_service:tcm_fragmentation:ratio
        expr: >
          sum without (tier) (tcm_heap_bytes{tier="central_cache"})
          / (instance_service:tcm_heap_bytes:sum > 0)
      - record: instance:tcm_idle_bytes:sum
        expr: sum without (name, unit) (instance_service:tcm_idle_bytes:sum)
      - record: job_service:tcm_idle_bytes:sum
        expr: sum by (job, name, unit) (instance_service:tcm_idle_bytes:sum)
      - record: job:tcm_idle_bytes:sum
        expr: sum by (job) (instance:tcm_idle_bytes:sum)
      - record: job:tcm_in_use_bytes:sum
        expr: sum by (job) (tcm_heap_bytes{tier="in_use"})
      - record: job:tcm_rss_bytes:sum
        expr: sum by (job) (tcm_rss_bytes)
      - record: job:tcm_processes:sum
        expr: sum by (job) (tcm_processes)
      - record: job:tcm_slow_paths:rate5m
        expr: sum by (job) (rate(tcm_slow_paths_total[5m]))

  - name: tcm-alerts
    rules:
      - alert: TcmIdleMemoryHigh
        expr: >
          instance_service:tcm_idle_bytes:sum > 2^30
          and instance_service:tcm_idle_bytes:sum > instance_service:tcm_heap_bytes:sum / 2
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.name }} on {{ $labels.instance }} holds {{ $value | humanize1024 }}B idle'
          description: Lower its release_delay_ms or its cache sizes, or run 'tcmctl release'.

      - alert: TcmFragmentationHigh
        expr: >
          instance_service:tcm_fragmentation:ratio > 0.3
          and instance_service:tcm_heap_bytes:sum > 2^30
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.name }} on {{ $labels.instance }} loses {{ $value | humanizePercentage }} of its heap to fragmentation'
          description: Run 'tcmctl stats' to see what a release would return, and which sizes pin the rest.

      - alert: TcmOutOfMemory
        expr: increase(tcm_incidents_total{kind=~"oom_kill|allocation_failed"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: 'A process on {{ $labels.instance }} ran out of memory ({{ $labels.kind }})'
          description: Run 'tcmctl incidents' on that host to see which, and what filled it.

      - alert: TcmIncidentsLost
        expr: increase(tcm_lost_incidents_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: 'tcmd on {{ $labels.instance }} cannot store incidents'
          description: Its state directory may be full or read-only. 'tcmctl incidents' gives the cause.

      - alert: TcmNearLimit
        expr: tcm_limit_usage_ratio > 0.9
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.name }} on {{ $labels.instance }} is at {{ $value | humanizePercentage }} of its memory limit'
          description: Raise its cgroup's limit or hard_limit_bytes, or see 'tcmctl stats'.

      - alert: TcmHostBehindOnPolicy
        expr: >
          tcm_fleet_seen_revision < on (job) group_left () max by (job) (tcm_fleet_seen_revision)
          or (tcm_fleet_seen_revision and tcm_fleet_policy_refused == 1)
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.instance }} is not on the fleet''s policy'
          description: See 'tcmctl fleet status', and tcmd's log on that host.

      - alert: TcmHostsCutOffFromEtcd
        expr: count by (job) (tcm_fleet_connected == 0)
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: '{{ $value }} of the hosts in {{ $labels.job }} cannot report to etcd'
          description: They keep their last policy. tcmd's log gives the cause.

  - name: tcm-liveness
    rules:
      # A dead tcmd leaves only `up`, which other programs' targets have too. So this marks each
      # target that has been a tcmd, and reads itself to remember that for as long as it is scraped.
      - record: instance:tcm_up
        expr: >
          up and on (job, instance) (
            tcm_build_info or tcm_fleet_connected or up{job=~"tcmd?"}
            or count_over_time(instance:tcm_up[30m]))
      - alert: TcmDaemonDown
        expr: instance:tcm_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: 'tcmd on {{ $labels.instance }} does not answer'
          description: Its processes keep their settings, and get no new ones. See tcmd's log on that host.

  # It reads hours of samples, so it runs seldom.
  - name: tcm-growth
    interval: 4m
    rules:
      # A leak raises the floor of the memory in use, and a burst does not.
      - record: instance_service:tcm_in_use_bytes:min1h
        expr: sum without (tier) (min_over_time(tcm_heap_bytes{tier="in_use"}[1h]))
      - alert: TcmSteadyGrowth
        expr: >
          instance_service:tcm_in_use_bytes:min1h - instance_service:tcm_in_use_bytes:min1h offset 6h > 2^28
          and instance_service:tcm_in_use_bytes:min1h > 1.02 * instance_service:tcm_in_use_bytes:min1h offset 2h
          and instance_service:tcm_in_use_bytes:min1h offset 2h > 1.02 * instance_service:tcm_in_use_bytes:min1h offset 4h
          and instance_service:tcm_in_use_bytes:min1h offset 4h > 1.02 * instance_service:tcm_in_use_bytes:min1h offset 6h
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.name }} on {{ $labels.instance }} has grown steadily, by {{ $value | humanize1024 }}B in six hours'
          description: Look for a leak with 'tcmctl heap leaks' or 'tcmctl profile'.
