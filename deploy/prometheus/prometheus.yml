# For compose.yaml. The web role has no metrics of the pipeline, so it is not scraped.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: cdnas
    # A service's name resolves to all of its replicas.
    dns_sd_configs:
      - names: [score, fuse]
        type: A
        port: 6066
