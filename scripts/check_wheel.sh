#!/usr/bin/env bash
# Builds the wheel, and uses the `hemap` that it installs with the source tree out of reach.
# The dependencies are those of the Python on the path, so that they are not downloaded again.
set -euo pipefail

root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

python -m pip wheel -qq --no-deps --wheel-dir . "$root"
python -m venv --without-pip venv
python -m pip --python venv/bin/python install -qq --no-deps hemap-*.whl
# A folder that a .pth file names is searched, but its own .pth files are not read. That leaves
# out the editable install.
purelib='import sysconfig; print(sysconfig.get_path("purelib"))'
python -c "$purelib" > "$(venv/bin/python -c "$purelib")/dependencies.pth"
for module in hemap hemap_bringup; do
  venv/bin/python -c "import sys, $module; assert $module.__file__.startswith(sys.prefix)"
done

venv/bin/hemap --help > /dev/null
cp -r "$root/hemap_bringup/test/format_1/site" site
venv/bin/hemap simulate site --out run --steps 1 > /dev/null
grep -q '<canvas' run/report.html
echo "The wheel installs, and its hemap inspects a site and writes the report."
