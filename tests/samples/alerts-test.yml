# For `promtool test rules`. A node is well for half an hour, though close to each limit, and then all fails.
rule_files: [../../conf/monitoring/alerts.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="splaygate"}', values: 1x20 0 1x8 0x30}
      - {series: 'up{job="another"}', values: 0x60}
      - {series: 'process_start_time_seconds{job="splaygate"}', values: 1x10 2x19 3+1x30}
      - {series: 'splaygate_volume_healthy{volume="v"}', values: 1x30 0x30}
      - {series: 'splaygate_origin_up{volume="v"}', values: 1x30 0x30}
      - {series: 'splaygate_peer_up{peer="dc"}', values: 1x30 0x30}
      - {series: 'splaygate_request_errors_total{volume="v"}', values: 7x30 8+1x30}
      - {series: 'splaygate_request_duration_seconds_bucket{operation="read",le="1"}', values: 0+995x30 30830+980x30}
      - {series: 'splaygate_request_duration_seconds_bucket{operation="read",le="5"}', values: 0+1000x61}
      - {series: 'splaygate_request_duration_seconds_bucket{operation="read",le="+Inf"}', values: 0+1000x61}
      - {series: splaygate_etcd_up, values: 1x20 0x3 1x5 0x30}
      - {series: splaygate_topology_usable, values: 1x61}
      - {series: splaygate_topology_has_node, values: 0x3 1x26 0x30}
      - {series: 'splaygate_volume_failover_ready{volume="v"}', values: 1x10 0x8 1x10 0x30}
      - {series: splaygate_journal_up, values: 1x30 0x30}
      - {series: splaygate_journal_size_bytes, values: 100x61}
      - {series: splaygate_journal_used_bytes, values: 79x30 81x30}
      - {series: 'splaygate_dirty_age_seconds{volume="v"}', values: 890x30 910x30}
      - {series: 'splaygate_owner_dirty_age_seconds{volume="v"}', values: 600x61}
      - {series: 'splaygate_owner_report_age_seconds{volume="v"}', values: 290x30 310x30}
      - {series: 'splaygate_mirror_current{volume="v"}', values: 1x10 0x8 1x10 0x30}
      - {series: 'splaygate_certificate_expiry_timestamp_seconds{certificate="node"}', values: 5185900x61}
      - {series: splaygate_tier_up, values: 1x30 0x30}
      - {series: splaygate_tier_damaged_blocks_total, values: 3x30 4x30}
    promql_expr_test:
      - expr: count_over_time(ALERTS{alertstate="firing"}[30m])
        eval_time: 30m
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing",job!="another"})
        eval_time: 55m
        exp_samples:
          - {labels: '{alertname="SplaygateDown"}', value: 1}
          - {labels: '{alertname="SplaygateRestarting"}', value: 1}
          - {labels: '{alertname="SplaygateVolumeUnhealthy"}', value: 1}
          - {labels: '{alertname="SplaygateOriginDown"}', value: 1}
          - {labels: '{alertname="SplaygatePeerDown"}', value: 1}
          - {labels: '{alertname="SplaygateRequestsFailing"}', value: 1}
          - {labels: '{alertname="SplaygateRequestsSlow"}', value: 1}
          - {labels: '{alertname="SplaygateJournalDown"}', value: 1}
          - {labels: '{alertname="SplaygateJournalFilling"}', value: 1}
          - {labels: '{alertname="SplaygateDirtyDataOld"}', value: 1}
          - {labels: '{alertname="SplaygateOriginBehind"}', value: 1}
          - {labels: '{alertname="SplaygateMirrorBehind"}', value: 1}
          - {labels: '{alertname="SplaygateTierDown"}', value: 1}
          - {labels: '{alertname="SplaygateCertificateExpiring"}', value: 1}
          - {labels: '{alertname="SplaygateTierDamaged"}', value: 1}
          - {labels: '{alertname="SplaygateEtcdDown"}', value: 1}
          - {labels: '{alertname="SplaygateNoFailover"}', value: 1}
          - {labels: '{alertname="SplaygateTopologyNotFollowed"}', value: 1}
