groups:
  - name: splaygate
    rules:
      - alert: SplaygateDown
        expr: up{job="splaygate"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "splaygate at {{ $labels.instance }} does not answer"
          description: "See whether it runs, and read its log."

      - alert: SplaygateRestarting
        expr: changes(process_start_time_seconds{job="splaygate"}[30m]) > 2
        labels: {severity: warning}
        annotations:
          summary: "splaygate at {{ $labels.instance }} has restarted {{ $value }} times in 30 minutes"
          description: "Its log says why it stops."

      - alert: SplaygateVolumeUnhealthy
        expr: splaygate_volume_healthy == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Volume {{ $labels.volume }} is degraded or offline at {{ $labels.instance }}"
          description: "Run 'splayctl status' there for the cause."

      - alert: SplaygateOriginDown
        expr: splaygate_origin_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot use the origin of volume {{ $labels.volume }}"
          description: "Misses and writes fail on every node. Run 'splayctl status' there for the cause."

      - alert: SplaygatePeerDown
        expr: splaygate_peer_up == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has lost its link to {{ $labels.peer }}"
          description: "Run 'splayctl chain show' to see whether a way to the home is left."

      - alert: SplaygateEtcdDown
        expr: splaygate_etcd_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot use etcd"
          description: "I/O goes on, but no home can be replaced. Run 'splayctl status' there for the cause."

      - alert: SplaygateNoFailover
        expr: splaygate_volume_failover_ready == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "No node would take over volume {{ $labels.volume }} from its home, says {{ $labels.instance }}"
          description: "Run 'splayctl status' there for the cause."

      - alert: SplaygateTopologyNotFollowed
        expr: splaygate_topology_usable == 0 or splaygate_topology_has_node == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot use the topology in etcd, or is not in it"
          description: "Run 'splayctl status' there for the way on."

      - alert: SplaygateRequestsFailing
        expr: increase(splaygate_request_errors_total[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "Requests to volume {{ $labels.volume }} fail at {{ $labels.instance }}"
          description: "Read the log there, and at the volume's home."

      - alert: SplaygateRequestsSlow
        expr: histogram_quantile(0.99, rate(splaygate_request_duration_seconds_bucket{operation=~"read|write"}[5m])) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "One {{ $labels.operation }} in a hundred takes over a second on volume {{ $labels.volume }} at {{ $labels.instance }}"
          description: "Compare the origin's latency and the links' round trips."

      - alert: SplaygateJournalDown
        expr: splaygate_journal_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The journal at {{ $labels.instance }} cannot be used"
          description: "Dirty data may be at risk. Run 'splayctl status' there for the way on."

      - alert: SplaygateJournalFilling
        expr: splaygate_journal_used_bytes / splaygate_journal_size_bytes > 0.8
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The journal at {{ $labels.instance }} is {{ $value | humanizePercentage }} full"
          description: "Once it is full, writes go at the origin's pace. Enlarge it, or consider 'destage: merged'."

      - alert: SplaygateDirtyDataOld
        expr: splaygate_dirty_age_seconds > 900
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The origin of volume {{ $labels.volume }} is {{ $value | humanizeDuration }} behind {{ $labels.instance }}"
          description: "That much is lost with the node. 'splayctl volume flush' shows the progress, or what is in the way."

      - alert: SplaygateOriginBehind
        expr: >-
          splaygate_owner_dirty_age_seconds + splaygate_owner_report_age_seconds > 900
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The origin of volume {{ $labels.volume }} may be {{ $value | humanizeDuration }} behind its owner {{ $labels.owner }}"
          description: "The owner has old dirty data, or has not reported. A backup taken at {{ $labels.instance }} lacks those writes."

      - alert: SplaygateMirrorBehind
        expr: splaygate_mirror_current == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The mirror of volume {{ $labels.volume }} could not take over"
          description: "Its dirty data has one copy. 'splayctl status' at {{ $labels.instance }} says why."

      - alert: SplaygateCertificateExpiring
        expr: splaygate_certificate_expiry_timestamp_seconds - time() < 60 * 86400
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.certificate }} certificate at {{ $labels.instance }} expires in {{ $value | humanizeDuration }}"
          description: "After that, a link that breaks stays down. See 'Renew a certificate' among the manual's recipes."

      - alert: SplaygateTierDown
        expr: splaygate_tier_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The disk tier at {{ $labels.instance }} is off"
          description: "Only memory caches. Run 'splayctl status' there for the cause, mend it, and reload splaygate."

      - alert: SplaygateTierDamaged
        expr: increase(splaygate_tier_damaged_blocks_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The disk tier at {{ $labels.instance }} has damaged blocks"
          description: "They were fetched again, so no wrong data was served. Check the disk."
