#!/bin/sh
# Usage: fetch-debian13.sh FOLDER PACKAGE...
# Unpacks packages of Debian 13 into FOLDER, from the mirror that apt already uses. apt checks the
# signatures, and nothing is installed.
set -eu

folder=${1:?usage: fetch-debian13.sh FOLDER PACKAGE...}
shift
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
chmod 755 "$work"

# shellcheck disable=SC2016 # apt expands it
mirror=${DEBIAN_MIRROR:-$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | head -n 1)}
if [ -z "$mirror" ]; then
    echo "apt knows no Debian mirror: run apt-get update, or set DEBIAN_MIRROR" >&2
    exit 1
fi
echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror trixie main" \
    >"$work/sources.list"
mkdir -p "$work/lists/partial" "$work/parts" "$folder"

private_apt() {
    apt-get -qq -o Dir::Etc::SourceList="$work/sources.list" -o Dir::Etc::SourceParts="$work/parts" \
        -o Dir::State::Lists="$work/lists" -o Dir::State::Status=/dev/null -o Dir::Cache="$work" \
        -o APT::Sandbox::User="$(id -un)" -o Acquire::Languages=none "$@"
}
private_apt update
(cd "$work" && private_apt download "$@")
for package in "$work"/*.deb; do
    dpkg-deb --extract "$package" "$folder"
done
