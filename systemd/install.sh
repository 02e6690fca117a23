#!/bin/sh
# Installs or upgrades the service from this checkout.
# Usage: sudo systemd/install.sh [FILE]    FILE becomes the configuration, and the service starts.
set -eu
umask 022

name=bms-gateway
checkout=$(dirname "$(dirname "$(readlink -f "$0")")")
venv=/opt/$name
config=/etc/$name/gateway.toml
state=/var/lib/$name
new_config=${1:-}

fail() {
    echo "install.sh: $1" >&2
    exit "${2:-1}"
}

as_service() {
    (cd / && runuser -u $name -- "$@")
}

install_program() {
    python3 -m venv $venv
    # The extra adds nothing on a Python that is too old for it.
    $venv/bin/pip install --quiet --disable-pip-version-check "${checkout}[aiobmsble]"
    ln -sf $venv/bin/$name /usr/local/bin/$name
}

add_user() {
    getent passwd $name >/dev/null ||
        useradd --system --user-group --home-dir $state --shell /usr/sbin/nologin $name
    for group in dialout bluetooth; do
        if getent group $group >/dev/null; then usermod --append --groups $group $name; fi
    done
    install -d -o $name -g $name -m 750 $state
    # A command run as this user then finds the service's backups, with no option to forget.
    as_service mkdir -p $state/.local/state
    as_service ln -sfn $state $state/.local/state/$name
}

install_config() {
    # Only root and the service may read it, since it may hold the broker's password.
    install -D -b -g $name -m 640 "$1" $config
}

[ $# -le 1 ] || fail "usage: sudo $0 [FILE]" 2
[ -z "$new_config" ] || [ -f "$new_config" ] || fail "$new_config is not a file." 2
[ "$(id -u)" = 0 ] || fail "run this with sudo."
python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' || fail "Python 3.11 or later is needed."
python3 -c 'import ensurepip' 2>/dev/null || fail "first run: sudo apt install python3-venv"

echo "Installing into $venv ..."
install_program
add_user
install -m 644 "$checkout"/systemd/*.service /etc/systemd/system/
if [ -d /run/systemd/system ]; then systemctl daemon-reload; fi # not while building an image

if [ -n "$new_config" ]; then
    $venv/bin/$name check -c "$new_config" >/dev/null
    cmp -s "$new_config" $config || install_config "$new_config"
elif [ ! -e $config ]; then
    install_config "$checkout/config/gateway.toml"
fi

if [ -z "$new_config" ] && ! systemctl --quiet is-enabled $name; then
    echo "Installed. Put your batteries in $config, then run: sudo systemctl enable --now $name"
    exit
fi

# As the service's user, so that a certificate it cannot read is found before the restart.
as_service $venv/bin/$name check -c $config
systemctl --quiet enable $name
systemctl restart $name
echo
echo "The service is running. Its log: journalctl -fu $name"
