# The image of the plain container, and of the Home Assistant app. The Supervisor, which builds the
# app, passes BUILD_VERSION and no argument of ours.
FROM debian:trixie-slim AS base
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates python3 tzdata \
    && rm -rf /var/lib/apt/lists/*

FROM base AS build
RUN apt-get update && apt-get install -y --no-install-recommends python3-pip
COPY . /src
ARG BUILD_VERSION
# Such as [aiobmsble], with the brackets.
ARG EXTRAS=${BUILD_VERSION:+[aiobmsble]}
RUN python3 -m venv --without-pip /opt/bms-gateway \
    && pip --python /opt/bms-gateway install --no-cache-dir "/src${EXTRAS}"

FROM base
COPY --from=build /opt/bms-gateway /opt/bms-gateway
# The host's D-Bus turns away a uid that it does not know, and most hosts know 1000.
RUN useradd --uid 1000 --groups dialout --home-dir /var/lib/bms-gateway bms-gateway \
    && install -d -o bms-gateway -g bms-gateway /var/lib/bms-gateway
ENV PATH=/opt/bms-gateway/bin:$PATH \
    STATE_DIRECTORY=/var/lib/bms-gateway \
    NOTIFY_SOCKET=/tmp/heartbeat \
    WATCHDOG_USEC=15000000
# Only root can read the app's options and write to its /data.
ARG BUILD_VERSION
ARG RUN_AS=${BUILD_VERSION:+root}
USER ${RUN_AS:-bms-gateway}
VOLUME /var/lib/bms-gateway

# Waits for the heartbeat that feeds systemd's watchdog, so it needs no port and no status page.
HEALTHCHECK --interval=60s --timeout=20s --start-period=30s \
    CMD rm -f "$NOTIFY_SOCKET" && python3 -Ic "import socket, sys; \
s = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM); \
s.bind(sys.argv[1]); s.settimeout(12); s.recv(64)" "$NOTIFY_SOCKET"

ENTRYPOINT ["bms-gateway"]
CMD ["run"]
