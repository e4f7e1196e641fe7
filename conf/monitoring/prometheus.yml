# A whole configuration for Prometheus. To add splaygate to one that you have, copy the rule file's entry
# and the job.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  # The alerts and the dashboard know the job by this name.
  - job_name: splaygate
    static_configs:
      # The `metrics` address of every node.
      - targets: ["127.0.0.1:9260"]
