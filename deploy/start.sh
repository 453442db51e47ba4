#!/bin/sh
# The container's command. Where it begins as root, as an app must, it hands over and steps down.
set -eu

if [ -n "${SUPERVISOR_TOKEN:-}" ]; then
    # The settings are where Home Assistant's file editors can reach them.
    folders="/data /config"
    export BESS_SITE__STATE_DIR=/data/state
    set -- bess setup -c /config/site.toml --host 0.0.0.0 --port 9840 --ingress
else
    folders=/data
    set -- bess setup -c /data/site.toml --host 0.0.0.0
fi

if [ "$(id -u)" = 0 ]; then
    # shellcheck disable=SC2086
    chown -R --no-dereference bess:bess $folders
    export HOME=/data
    exec setpriv --reuid bess --regid bess --clear-groups --no-new-privs "$@"
fi
exec "$@"
