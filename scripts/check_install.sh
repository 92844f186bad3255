#!/usr/bin/env bash
# Runs the pip commands of docs/ros.md over the old libraries that Ubuntu 22.04's ROS brings,
# and then a mission.
set -euo pipefail
unset PYTHONPATH PIP_CONSTRAINT

root=$(cd "$(dirname "$0")/.." && pwd)
if ! python=$(PYENV_VERSION=3.10 python3.10 -c 'import sys; print(sys.executable)' 2> /dev/null); then
  echo "Skipped the check of Ubuntu 22.04's install: there is no python3.10."
  exit 0
fi
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

"$root/scripts/system_packages.sh" venv "$python"
"$python" -m venv venv
export PATH=$work/venv/bin:$PATH
# As with apt's, pip sees these and can hide them, but cannot remove them.
# PyYAML 5.4.1 is left out: it has no wheel for this Python.
python -m pip install -qq --no-deps --no-compile --target apt coverage==6.2 numpy==1.21.5 \
  scipy==1.8.0 matplotlib==3.5.1 pillow==9.0.1 packaging==21.3 pyparsing==2.4.7 \
  python-dateutil==2.8.1 six==1.16.0 attrs==21.2.0 importlib-metadata==4.6.4 zipp==1.0.0 \
  --only-binary :all: --python-version 3.10
echo "$work/apt" > venv/lib/python3.10/site-packages/apt.pth

python -m pip install -qq --upgrade pip
python -m pip install -qq --no-compile "$root" "numpy<2"
cp -r "$root/hemap_bringup/test/format_1/site" site
hemap simulate site --out run --steps 1 > /dev/null
test -s run/report.html
echo "HEMaP installs over Ubuntu 22.04's libraries, and inspects a site."
