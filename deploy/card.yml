# Adds the TimeHarp 260. The kernel module and the vendor's library are the host's.
services:
  tauflux:
    devices:
      - /dev/th260pcie0:/dev/th260pcie0
    ulimits:
      nice: 30 # Lets the process that reads the card raise its priority to -10.
    environment:
      TAUFLUX_TH260_LIBRARY: /opt/th260/th260lib.so
    volumes:
      - type: bind
        source: ${TH260_LIBRARY:-/usr/local/lib64/th260/th260lib.so}
        target: /opt/th260/th260lib.so
        read_only: true
