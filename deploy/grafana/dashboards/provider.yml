apiVersion: 1
providers:
  - name: tauflux
    type: file
    options:
      path: /etc/grafana/provisioning/dashboards
