apiVersion: 1

providers:
  - name: railmon
    folder: railmon
    type: file
    disableDeletion: true
    options:
      path: /etc/grafana/dashboards
