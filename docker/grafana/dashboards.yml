apiVersion: 1
providers:
  - {name: canroute, type: file, options: {path: /etc/grafana/dashboards}}
