apiVersion: 1
providers:
  - name: cdnas
    type: file
    options:
      path: /etc/grafana/dashboards
