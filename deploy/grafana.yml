# Adds Grafana on port 3000. It reads the scalar columns as a role that cannot write.
services:
  grafana-role:
    image: postgres:15.14-bookworm
    command: ["psql", "--file", "/reader.sql"]
    environment:
      PGHOST: postgres
      PGUSER: tauflux
      PGDATABASE: tauflux
      PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}
      READER_PASSWORD: ${GRAFANA_PASSWORD:?set GRAFANA_PASSWORD in .env}
    volumes:
      - ./deploy/grafana/reader.sql:/reader.sql:ro
    depends_on:
      postgres:
        condition: service_healthy

  grafana:
    image: grafana/grafana:12.1.1
    restart: unless-stopped
    ports:
      - "${TAUFLUX_PUBLISH:-127.0.0.1}:3000:3000"
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set GRAFANA_PASSWORD in .env}
      READER_PASSWORD: ${GRAFANA_PASSWORD:?set GRAFANA_PASSWORD in .env}
    volumes:
      - grafana:/var/lib/grafana
      - ./deploy/grafana/datasources:/etc/grafana/provisioning/datasources:ro
      - ./deploy/grafana/dashboards:/etc/grafana/provisioning/dashboards:ro
    depends_on:
      grafana-role:
        condition: service_completed_successfully

volumes:
  grafana:
