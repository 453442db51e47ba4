rule_files:
  - alerts.yml

scrape_configs:
  - job_name: bess
    scrape_interval: 15s
    static_configs:
      - targets: ["bess:9840"]
        labels:
          site: home
