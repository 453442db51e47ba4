# The Home Assistant app. It is at the root because an app is built from its own folder alone.
name: Battery controller
version: "0.1.0"
slug: bess
description: Trades your battery on the power price, and is set up in the sidebar
arch: [aarch64, amd64]
startup: application # after Home Assistant, and stopped before it
homeassistant_api: true
ingress: true
ingress_port: 9840
ingress_stream: true # for meter files
panel_icon: mdi:home-battery
panel_title: Battery
map: ["addon_config:rw"]
backup_exclude: ["*/cache"]
timeout: 20 # to release the battery
# Not /healthz, which fails whenever a connection is down. A restart would not mend that.
watchdog: "http://[HOST]:[PORT:9840]/setup/"
