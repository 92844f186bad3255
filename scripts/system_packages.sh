#!/usr/bin/env bash
# Installs, with apt, only what is missing of one group of system packages.
# Usage: system_packages.sh libraries | browser | compiler | renderer | venv PYTHON
set -euo pipefail

has() { command -v "$1" > /dev/null; }

install() {
  local sudo=()
  [ "$(id -u)" = 0 ] || sudo=(sudo)
  echo "Installing system packages: $*" >&2
  if has apt-get && { "${sudo[@]}" apt-get update -qq || true; } &&
    "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive \
      apt-get install -qq --no-install-recommends -o DPkg::Lock::Timeout=300 "$@" > /dev/null; then
    return
  fi
  echo "Could not install them. On Debian or Ubuntu: sudo apt-get install $*" >&2
  return 1
}

case "${1:-}" in
  libraries)
    # Open3D's wheel links to these.
    [ "$(uname)" = Linux ] || exit 0
    present=$(PATH="$PATH:/sbin" ldconfig -p)
    missing=()
    for pair in libusb-1.0.so.0:libusb-1.0-0 libGL.so.1:libgl1 libEGL.so.1:libegl1 \
      libgomp.so.1:libgomp1; do
      grep -qF "${pair%:*}" <<< "$present" || missing+=("${pair#*:}")
    done
    [ ${#missing[@]} = 0 ] || install "${missing[@]}"
    ;;
  browser)
    has pdftotext || install poppler-utils || echo "The test of the PDF will be skipped." >&2
    has chromedriver && exit 0
    packages=(chromium chromium-driver)
    grep -qs '^ID=ubuntu' /etc/os-release && packages=(chromium-browser chromium-chromedriver)
    install "${packages[@]}" || echo "The report's browser tests will be skipped." >&2
    ;;
  compiler)
    # For the message package of the node-level tests, and their network namespace.
    { has cmake && has g++ && has make; } || install cmake g++ make
    python3 -c 'import pathlib, sysconfig; (pathlib.Path(sysconfig.get_path("include")) / "Python.h").stat()' \
      2> /dev/null || install python3-dev
    PATH="$PATH:/sbin" has ip || install iproute2
    ;;
  renderer)
    # Mitsuba's CPU back end loads it.
    grep -qF libLLVM-19 <<< "$(PATH="$PATH:/sbin" ldconfig -p)" || install libllvm19
    ;;
  venv)
    "$2" -c 'import ensurepip' 2> /dev/null ||
      install "$("$2" -c 'import sys; print("python%d.%d-venv" % sys.version_info[:2])')"
    ;;
  *)
    sed -n '3s/^# //p' "$0" >&2
    exit 2
    ;;
esac
