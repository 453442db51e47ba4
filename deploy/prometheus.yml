# Merge into /etc/prometheus/prometheus.yml, and put alerts.yml beside it.
rule_files:
  - alerts.yml

scrape_configs:
  - job_name: bess
    scrape_interval: 15s
    static_configs:
      # One entry for each battery, at its http.port.
      - targets: ["127.0.0.1:9840"]
        labels:
          site: site-1
