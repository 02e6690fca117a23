# The Home Assistant app. The Supervisor builds it from the Dockerfile beside this file.
name: BMS gateway
slug: bms_gateway
version: "0.2.0"
description: Reads JK, Seplos, PACE, Pylontech and other batteries over Bluetooth, serial and CAN
arch: [aarch64, amd64]
stage: experimental
services: ["mqtt:want"]
uart: true
host_dbus: true
ingress: true
panel_icon: mdi:battery
panel_title: Batteries
# Copying the state file while it is being written could tear it.
backup: cold
timeout: 30
tmpfs: true
map:
  - {type: app_config, read_only: false}
environment:
  STATE_DIRECTORY: /data
  BMS_APP_OPTIONS: /data/options.json
  BMS_APP_FOLDER: /config
  BMS_APP_SUPERVISOR: http://supervisor
  BMS_WEB__LISTEN: 0.0.0.0:8099
  # Every other app can reach that port, so only the Supervisor's proxy is answered.
  BMS_WEB__INGRESS_PEER: 172.30.32.2
options:
  allow: []
  log_level: info
  mqtt: {}
  uplink: {}
schema:
  allow: ["list(switches|settings|maintenance)?"]
  log_level: list(debug|info|warning|error)
  mqtt:
    url: str?
    username: str?
    password: password?
    base_topic: str?
    ca_file: str?
    cert_file: str?
    key_file: str?
  uplink:
    url: str?
    username: str?
    password: password?
    base_topic: str?
    ca_file: str?
    cert_file: str?
    key_file: str?
    interval: float(0,86400)?
    allow: ["list(switches|settings|maintenance)?"]
