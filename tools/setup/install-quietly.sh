#!/bin/bash
# Usage: install-quietly.sh PACKAGE...
# As root: installs Debian packages, but starts none of their services, now or at the next boot.
set -euo pipefail

policy=/usr/sbin/policy-rc.d
mark='# Written by tcm while it installs packages.'
work=$(mktemp -d)

enabled_links() {
    { find /etc/systemd/system /etc/rc?.d -type l 2>/dev/null || true; } | sort
}

# A package enables its service with links, which its upgrades do not make again once they are gone.
disable_new_services() {
    local link
    enabled_links | comm -13 "$work/links" - | while read -r link; do
        case $link in
        /etc/systemd/*) rm -f "$link" ;;
        /etc/rc[2-5].d/S*) update-rc.d "${link#/etc/rc?.d/S??}" disable >/dev/null 2>&1 || true ;;
        esac
    done
}

clean_up() {
    disable_new_services
    if grep -qsxF "$mark" $policy; then
        rm $policy
        [[ ! -e $policy.tcm && ! -L $policy.tcm ]] || mv $policy.tcm $policy
    fi
    rm -rf "$work"
}

enabled_links >"$work/links"
trap clean_up EXIT
# A package asks this program whether it may start a service. The machine's own waits beside it.
if ! grep -qsxF "$mark" $policy; then
    [[ ! -e $policy && ! -L $policy ]] || mv $policy $policy.tcm
    printf '#!/bin/sh\n%s\nexit 101\n' "$mark" >$policy
    chmod 755 $policy
fi

apt-get update -qq
# dpkg writes several lines for each package, which matter only if it fails.
if ! DEBIAN_FRONTEND=noninteractive NEEDRESTART_SUSPEND=1 \
    apt-get install -y -qq --no-install-recommends "$@" >"$work/log" 2>&1; then
    tail -n 30 "$work/log" >&2
    exit 1
fi
