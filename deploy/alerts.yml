# Example alerts for Prometheus: name this file under `rule_files`, and scrape Rose as job "rose".
groups:
  - name: rose
    rules:
      - alert: RoseDown
        expr: up{job="rose"} == 0
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.instance }} does not answer." }
      - alert: RoseBrokeItsPromise
        expr: increase(rose_stalls_total[5m]) > 0 or increase(rose_dropped_total[5m]) > 0
        labels: { severity: critical }
        annotations: { summary: "Admitted viewers stalled or were let go. Look for a slow disk in `rose top`." }
      - alert: RoseFailed
        expr: rose_state{state="failed"} == 1
        labels: { severity: critical }
        annotations: { summary: "More disks are out than parity covers. `rose status` names them." }
      - alert: RoseLostTitles
        expr: rose_lost_titles > 0
        for: 5m
        labels: { severity: critical }
        annotations: { summary: "{{ $value }} titles cannot be read whole. `rose scrub` lists them." }
      - alert: RoseDegraded
        expr: rose_state{state="degraded"} == 1
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "A disk is out and no rebuild is under way. Use `rose spare` or `rose replace`." }
      - alert: RoseDiskErrors
        expr: increase(rose_disk_io_errors_total[1h]) > 0 or increase(rose_disk_checksum_errors_total[1h]) > 0
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.path }} gives errors or wrong bytes." }
      - alert: RoseDiskSlow
        expr: rose_disk_slowdown_ratio > 2
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.path }} takes over twice as long as it was measured to." }
      - alert: RoseRefusesViewers
        expr: rate(rose_refused_total[10m]) > 0.05 * rate(rose_admitted_total[10m])
        for: 15m
        labels: { severity: warning }
        annotations: { summary: "Viewers are being turned away. `rose status` says what is scarce." }
      - alert: RoseNearlyFull
        # A cache of an archive is meant to be full.
        expr: rose_free_bytes < 0.05 * rose_capacity_bytes unless rose_archive_up
        for: 30m
        labels: { severity: warning }
        annotations: { summary: "Less than 5% of the array is free. Use `rose rm` or `rose grow`." }
      - alert: RoseArchiveDown
        expr: rose_archive_up == 0
        for: 2m
        labels: { severity: warning }
        annotations: { summary: "Only titles that are in the array can be served. The log says why." }
