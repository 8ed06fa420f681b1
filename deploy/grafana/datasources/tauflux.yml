apiVersion: 1
datasources:
  - name: tauflux
    uid: tauflux
    type: grafana-postgresql-datasource
    url: postgres:5432
    user: grafana
    isDefault: true
    jsonData:
      database: tauflux
      sslmode: disable
      postgresVersion: 1500
      timeInterval: 10ms # Without it, Grafana draws at most one point a minute.
    secureJsonData:
      password: $READER_PASSWORD
