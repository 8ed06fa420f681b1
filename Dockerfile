FROM python:3.11.13-slim-bookworm

# numba's cache belongs to the service's user, so that on another kind of processor
# it can compile once more.
ENV NUMBA_CACHE_DIR=/var/cache/tauflux \
    TAUFLUX_DATA_DIR=/data \
    TAUFLUX_HOST=0.0.0.0

WORKDIR /opt/tauflux
COPY constraints.txt pyproject.toml README.md LICENSE ./
COPY processing processing
COPY drivers drivers
COPY service service
COPY tauflux tauflux
RUN pip install --no-cache-dir --constraint constraints.txt ".[postgres,dask]" \
    && useradd --uid 10001 --create-home tauflux \
    && install --directory --owner tauflux /data /var/cache/tauflux

USER 10001
WORKDIR /data
RUN tauflux compile

VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=30s --timeout=15s --start-period=120s \
    CMD ["python", "-c", "import http.client, os, sys; c = http.client.HTTPConnection('127.0.0.1', int(os.environ.get('TAUFLUX_PORT', 8000))); c.request('GET', '/healthz'); sys.exit(c.getresponse().status != 200)"]
CMD ["tauflux", "serve"]
