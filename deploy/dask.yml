# Moves the fits to a Dask cluster. Its port runs any code that it is sent, so it is not published.
services:
  tauflux:
    environment:
      TAUFLUX_SCHEDULER: tcp://scheduler:8786
    depends_on:
      scheduler:
        condition: service_started

  scheduler:
    build: .
    init: true
    restart: unless-stopped
    command: ["dask", "scheduler", "--host", "0.0.0.0", "--port", "8786", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    healthcheck:
      disable: true

  worker:
    build: .
    init: true
    restart: unless-stopped
    command: ["dask", "worker", "tcp://scheduler:8786", "--nthreads", "1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    healthcheck:
      disable: true
    deploy:
      replicas: ${DASK_WORKERS:-2}
    depends_on:
      scheduler:
        condition: service_started
