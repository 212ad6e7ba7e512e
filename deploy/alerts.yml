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
      - alert: RoseRebuildStuck
        # It goes by the furthest point, since a rebuild that fails starts again and again.
        expr: >
          max_over_time(rose_rebuild_done_bytes[15m]) <= max_over_time(rose_rebuild_done_bytes[15m] offset 15m)
          and ignoring(state) rose_state{state="rebuilding"} == 1
        for: 30m
        labels: { severity: critical }
        annotations: { summary: "A rebuild does not advance. `rose status` says what holds it up." }
      - alert: RoseSpareMissing
        expr: rose_disk_info{role="spare", state=~"failed|missing"} == 1
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "The spare {{ $labels.path }} is out. Bring it back, or use `rose replace`." }
      - alert: RoseNoSpare
        # Leave this one out if you keep no spare.
        expr: rose_spares == 0 and rose_parity_disks > 0
        for: 1h
        labels: { severity: warning }
        annotations: { summary: "No spare is ready for the next failure. Add one with `rose spare`." }
      - alert: RoseScrubOverdue
        # The default interval of 30 days, and 15 more for the scrub itself.
        expr: time() - rose_last_scrub_timestamp_seconds > 45 * 86400
        for: 1h
        labels: { severity: warning }
        annotations: { summary: "No scrub has ended for 45 days. Run `rose scrub`." }
      - alert: RoseCatalogNearlyFull
        expr: rose_catalog_bytes > 0.9 * rose_catalog_capacity_bytes
        for: 30m
        labels: { severity: warning }
        annotations: { summary: "The catalog has room for few more titles. Remove some, or move to larger disks." }
      - alert: RoseDiskErrors
        expr: increase(rose_disk_io_errors_total[1h]) > 0 or increase(rose_disk_checksum_errors_total[1h]) > 0
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.path }} gives errors or wrong bytes." }
      - alert: RoseDriveFailing
        expr: rose_disk_smart_passed == 0 or delta(rose_disk_smart_failing[1d]) > 0
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.path }} fails its SMART check, or gains bad sectors. `rose status` has its serial number." }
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
