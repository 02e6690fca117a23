# From the checkout, with your gateway.toml in it:
#   docker compose -f config/compose.yaml up -d --build
services:
  bms-gateway:
    build: ..
    restart: unless-stopped
    # CAN interfaces, a broker on localhost and the device locks all need the host's network.
    network_mode: host
    # One line for each serial adapter, under the same name as in gateway.toml. Remove if none.
    devices:
      - /dev/serial/by-id/usb-adapter:/dev/serial/by-id/usb-adapter
    # The group that owns the adapters on the host: stat -Lc %g /dev/serial/by-id/*
    group_add:
      - "20"
    # A .local name does not resolve in a container. Use the address, or give it here:
    # extra_hosts:
    #   - homeassistant.local:192.168.1.10
    volumes:
      - type: bind
        source: ../gateway.toml
        target: /etc/bms-gateway/gateway.toml
        read_only: true
      - state:/var/lib/bms-gateway
      # The host's time zone, since a pack's clock is set to local time.
      - /etc/localtime:/etc/localtime:ro
      # BlueZ on the host, for Bluetooth packs. Remove if none.
      - /run/dbus:/run/dbus:ro
    read_only: true
    tmpfs:
      - /tmp
    cap_drop:
      - ALL
    security_opt:
      - no-new-privileges:true
    logging:
      driver: local

volumes:
  state:
