# The service and PostgreSQL. docs/deployment.md explains the overlays in deploy/.
name: tauflux

services:
  tauflux:
    build: .
    image: tauflux:local
    pull_policy: build
    init: true
    restart: unless-stopped
    stop_grace_period: 60s # Time to drain the card and switch its trigger output off
    ports:
      - "${TAUFLUX_PUBLISH:-127.0.0.1}:8000:8000"
    environment:
      TAUFLUX_DATABASE_URL: postgresql://tauflux@postgres/tauflux
      PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}
      TAUFLUX_TOKEN: ${TAUFLUX_TOKEN:-}
      TAUFLUX_READ_TOKEN: ${TAUFLUX_READ_TOKEN:-}
      TAUFLUX_CORS_ORIGINS: ${TAUFLUX_CORS_ORIGINS:-}
      TAUFLUX_WORKERS: ${TAUFLUX_WORKERS:-}
      TAUFLUX_MAX_UPLOAD_BYTES: ${TAUFLUX_MAX_UPLOAD_BYTES:-}
      TAUFLUX_MIN_FREE_BYTES: ${TAUFLUX_MIN_FREE_BYTES:-}
      TAUFLUX_RETENTION_DAYS: ${TAUFLUX_RETENTION_DAYS:-}
      TAUFLUX_RETENTION_BYTES: ${TAUFLUX_RETENTION_BYTES:-}
      TAUFLUX_RAW_RETENTION_DAYS: ${TAUFLUX_RAW_RETENTION_DAYS:-}
      TAUFLUX_RAW_RETENTION_BYTES: ${TAUFLUX_RAW_RETENTION_BYTES:-}
      TAUFLUX_ALERT_URL: ${TAUFLUX_ALERT_URL:-}
    volumes:
      - data:/data
    depends_on:
      postgres:
        condition: service_healthy

  postgres:
    image: postgres:15.14-bookworm
    restart: unless-stopped
    environment:
      POSTGRES_USER: tauflux
      POSTGRES_DB: tauflux
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      # Over TCP: while it sets itself up, the server answers on its socket alone.
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "tauflux"]
      interval: 5s
      retries: 20

volumes:
  data:
  postgres:
