#!/usr/bin/env bash
# Installs or upgrades bess-controller on Debian. It can be run again at any time, and it never
# overwrites a site's settings, passwords or state.
set -euo pipefail

usage() {
    cat <<'END'
usage: deploy/install.sh [--broker] [--from FILE] [--root DIR] SITE

  SITE        the battery's name: /etc/bess/SITE.toml and the unit bess@SITE
  --broker    also set up Mosquitto on this machine, with TLS, logins and ACLs,
              unless others use it
  --from FILE the settings that a new site starts with, in place of config/site.toml
  --root DIR  write under DIR, and leave packages, users and services alone
END
}

fail() {
    echo "error: $*" >&2
    exit 2
}

root="" broker=false site="" example=""
while (($#)); do
    case $1 in
        --root) root=$(realpath -m "${2:?--root needs a directory}") && shift ;;
        --broker) broker=true ;;
        --from) example=${2:?--from needs a file} && shift ;;
        -h | --help) usage && exit ;;
        -*) fail "unknown option $1" ;;
        *) site=$1 ;;
    esac
    shift
done
[[ $site ]] || { usage >&2 && exit 2; }
[[ $site =~ ^[A-Za-z0-9][A-Za-z0-9_-]*$ ]] || fail "SITE may have only letters, digits, - and _"
[[ -z $example || -f $example ]] || fail "there is no file $example"
[[ $root || $EUID == 0 ]] || fail "run this as root"

source_dir=$(realpath "$(dirname "$0")/..")
opt=$root/opt/bess etc=$root/etc/bess mosquitto=$root/etc/mosquitto
units=$root/etc/systemd/system python=${PYTHON:-/usr/bin/python3}
umask 022

# Under --root the users may not exist, and the files stay with whoever runs this.
give() {
    [[ $root ]] || chown "$@"
}

# Prints the first sign that Mosquitto has other users: a setting that Debian does not ship, a
# client in its logs, or one that is connected now.
sign_of_other_clients() {
    local stock='^\s*(#|$|pid_file|persistence|log_|include_dir\s+\S*/conf\.d/?\s*$)'
    grep -sHvE "$stock" "$mosquitto/mosquitto.conf" "$mosquitto"/conf.d/*.conf | cut -d' ' -f1
    zgrep -sl 'New client connected' "$root"/var/log/mosquitto/mosquitto.log* 2>/dev/null
    [[ $root ]] || ss -Htn '( sport = :1883 or sport = :8883 )' 2>/dev/null
}

# Logins and ACLs hold for a whole broker, so ours would shut its other clients out.
refuse_a_broker_in_use() {
    [[ -e $mosquitto/conf.d/bess.conf ]] && return
    local sign
    sign=$(sign_of_other_clients | head -n 1) || true
    [[ -z $sign ]] || fail "Mosquitto is in use here ($sign), and --broker would shut out its
other clients. Nothing was changed. Leave --broker out, and see \"A broker of your own\" in
docs/going-live.md. If nothing needs that broker any longer, run \"apt purge mosquitto\" first."
}

prepare_system() {
    local packages=(python3 python3-venv openssl)
    $broker && packages+=(mosquitto)
    if ! dpkg -s "${packages[@]}" >/dev/null 2>&1; then
        apt-get update -qq
        DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${packages[@]}"
    fi
    local account=(--system --user-group --shell /usr/sbin/nologin)
    id bess >/dev/null 2>&1 || useradd "${account[@]}" --home-dir /var/lib/bess bess
    id bess-feed >/dev/null 2>&1 || useradd "${account[@]}" --home-dir /nonexistent bess-feed
}

# Each version has its own environment, and goes live by the switch of one link. A failed
# upgrade therefore leaves the running version whole.
install_program() {
    local version release
    version=$(cd "$source_dir" && find pyproject.toml controller -type f ! -path '*/__pycache__/*' -print0 |
        sort -z | xargs -0 sha256sum | sha256sum | cut -c1-12)
    release=$opt/releases/$version
    if [[ ! -e $release/complete ]]; then
        rm -rf "$release"
        "$python" -m venv "$release"
        "$release/bin/pip" install --quiet --disable-pip-version-check "$source_dir"
        "$release/bin/bess" --help >/dev/null
        touch "$release/complete"
    fi
    if [[ $(readlink "$opt/venv") != "releases/$version" ]]; then
        [[ -L $opt/venv ]] && ln -sfn "$(readlink "$opt/venv")" "$opt/previous"
        ln -sfn "releases/$version" "$opt/venv.new" && mv -T "$opt/venv.new" "$opt/venv"
        upgraded=true
    fi
    for release in "$opt"/releases/*; do
        [[ $release -ef $opt/venv || $release -ef $opt/previous ]] || rm -rf "$release"
    done
    mkdir -p "$root/usr/local/bin"
    [[ -L $root/usr/local/bin/bess ]] || ln -s ../../../opt/bess/venv/bin/bess "$root/usr/local/bin/bess"
    install -C -D -m 644 -t "$opt/docs" "$source_dir"/docs/*.*
}

# Whether every user may read a site's settings, and the certificates that they name.
is_open_to_all() {
    "$opt/venv/bin/python" -P - "$1" <<'END'
import sys
from pathlib import Path
from controller.settings.load import load_settings

mqtt = load_settings(site := Path(sys.argv[1])).mqtt
for path in map(Path.resolve, filter(None, [site, mqtt.ca_file, mqtt.cert_file, mqtt.key_file])):
    if not (path.stat().st_mode & 0o4 and all(each.stat().st_mode & 0o1 for each in path.parents)):
        sys.exit(1)
END
}

# A feed that runs as `bess` may need files that only `bess` can read, and must not lose them.
install_units() {
    local settings name
    if grep -qsx User=bess "$units/bess-feed@.service"; then
        for settings in "$etc"/*.toml; do
            name=$(basename "$settings" .toml)
            if [[ ! -e $settings ]] || is_open_to_all "$settings" 2>/dev/null; then continue; fi
            mkdir -p "$units/bess-feed@$name.service.d"
            printf '[Service]\nUser=bess\n' >"$units/bess-feed@$name.service.d/same-user.conf"
            echo "warning: the feed of $name still runs as bess, since bess-feed may not be able to" \
                "read $settings or its certificates. See \"As a service\" in docs/feed.md." >&2
        done
    fi
    install -C -D -m 644 -t "$units" "$source_dir"/systemd/*.service
}

install_site() {
    mkdir -p "$etc" "$root/var/lib/bess/$site"
    give bess:bess "$root/var/lib/bess/$site"
    # The group may read these, so that `sudo -u bess bess check` logs in as the daemon does.
    for user in "$site" "$site-feed"; do
        [[ -e $etc/$user.password ]] || install -m 640 /dev/null "$etc/$user.password"
        give root:bess "$etc/$user.password"
    done
    [[ -e $etc/$site.toml ]] && return
    local edits=(
        -e "s|site-1|$site|g"
        -e "s|^state_dir = \"state\" *|state_dir = \"$root/var/lib/bess/$site\"  |"
        -e 's|^# \(shadow = true\)|\1  |'
    )
    $broker && edits+=(-e 's|^port = 1883|port = 8883|' -e 's!^# \(ca_file\|username\|password_file\)!\1!')
    sed "${edits[@]}" "${example:-$source_dir/config/site.toml}" >"$etc/$site.toml"
}

install_certificates() {
    local certs=$mosquitto/bess names="DNS:localhost,DNS:$HOSTNAME,IP:127.0.0.1" address
    local key=(-x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 7300)
    [[ -e $certs/broker.crt ]] && return
    for address in $(hostname -I 2>/dev/null); do names+=",IP:$address"; done
    [[ -e $etc/ca.crt ]] || openssl req "${key[@]}" -subj "/CN=bess-controller CA on ${HOSTNAME:0:30}" \
        -addext keyUsage=critical,keyCertSign -keyout "$etc/ca.key" -out "$etc/ca.crt" 2>/dev/null
    openssl req "${key[@]}" -subj "/CN=${HOSTNAME:0:60}" -CA "$etc/ca.crt" -CAkey "$etc/ca.key" \
        -addext basicConstraints=critical,CA:FALSE -addext "subjectAltName=$names" \
        -keyout "$certs/broker.key" -out "$certs/broker.crt" 2>/dev/null
}

# Prints the shipped rules that the ACL lacks, each user's under a heading. Mosquitto adds them up.
missing_rules() {
    sed "s|SITE|$site|g" "$source_dir/deploy/mosquitto.acl" | awk '
        $1 == "user" { user = $0 }
        $1 != "topic" { next }
        FILENAME != "-" { has[user, $0]; next }
        !((user, $0) in has) { if (user != headed) print "\n" (headed = user); print }
    ' "$1" -
}

install_broker() {
    local own=$mosquitto/bess user rules
    mkdir -p "$own" "$mosquitto/conf.d"
    install_certificates
    if [[ ! -e $mosquitto/conf.d/bess.conf ]]; then
        sed "s|/etc/|$root/etc/|" "$source_dir/deploy/mosquitto.conf" >"$mosquitto/conf.d/bess.conf"
        new_listener=true
    fi
    for file in "$own/acl" "$own/passwords"; do
        [[ -e $file ]] || install -m 600 /dev/null "$file"
    done
    rules=$(missing_rules "$own/acl")
    [[ -z $rules ]] || echo "$rules" >>"$own/acl"
    for user in "$site" "$site-feed" "$site-gateway" "$site-reader"; do
        [[ -e $etc/$user.password ]] || install -m 600 /dev/null "$etc/$user.password"
        if [[ ! -s $etc/$user.password ]]; then
            sed -i "/^$user:/d" "$own/passwords"
            openssl rand -hex 24 >"$etc/$user.password"
        fi
        grep -q "^$user:" "$own/passwords" && continue
        # Hashed in a file, since any user can read a command's arguments.
        (umask 077 && echo "$user:$(<"$etc/$user.password")" >"$own/new")
        mosquitto_passwd -U "$own/new"
        cat "$own/new" >>"$own/passwords" && rm "$own/new"
    done
    give -R mosquitto:mosquitto "$own"
}

restart_services() {
    [[ -d /run/systemd/system ]] || { echo "systemd is not running, so no service was restarted." && return; }
    systemctl daemon-reload
    if $new_listener; then
        systemctl restart mosquitto
    elif $broker; then
        systemctl reload-or-restart mosquitto
    fi
    if $upgraded; then systemctl try-restart 'bess@*' 'bess-feed@*'; fi
}

upgraded=false new_listener=false
[[ $(getconf LONG_BIT) == 64 ]] ||
    fail "this system is 32-bit, and Numba is built only for 64-bit ones. A Raspberry Pi 3 or later
can run the 64-bit Raspberry Pi OS."
# A broker that this script set up for the site is kept up to date, with or without the flag.
if grep -qsxF "user $site" "$mosquitto/bess/acl" && [[ -e $mosquitto/conf.d/bess.conf ]]; then
    broker=true
fi
if $broker; then refuse_a_broker_in_use; fi
[[ $root ]] || prepare_system
install_program
install_units
install_site
if $broker; then install_broker; fi
[[ $root ]] || restart_services

cat <<END
Installed. Set the battery and the time zone in $etc/$site.toml, and then:
  sudo -u bess bess check -c $etc/$site.toml
  sudo systemctl enable --now bess@$site
END
