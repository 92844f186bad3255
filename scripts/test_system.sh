#!/usr/bin/env bash
# Builds the workspace on Humble, and runs pytest against what colcon installed.
# Usage: test_system.sh ROS_SETUP PYTEST_ARGUMENT ...
set -eo pipefail
cd "$(dirname "$0")/.."

if [[ ! -f $1 ]]; then
  echo "There is no ROS at $1. Install Humble with Nav2, or set ROS_SETUP to its setup.bash." >&2
  exit 2
fi
source "$1"
shift

# ROS's own interpreter, which pyenv or conda may hide.
read -ra interpreter < <(sed -n '1s/^#! *//p' "$(command -v ros2)")
python=$("${interpreter[@]}" -c 'import sys; print(sys.executable)')
venv=$PWD/.venv-system
stamp="$(command -v ros2) $(cksum < pyproject.toml)"
if [[ "$(cat "$venv/.stamp" 2> /dev/null)" != "$stamp" ]]; then
  scripts/system_packages.sh libraries
  scripts/system_packages.sh venv "$python"
  "$python" -m venv --system-site-packages "$venv"
  # Humble's extension modules need NumPy 1, and its pytest plugins an older pytest.
  env -u PYTHONPATH "$venv/bin/python" -m pip install --quiet --upgrade pip
  env -u PYTHONPATH "$venv/bin/python" -m pip install --quiet --editable '.[realsense]' 'numpy<2' \
    'pytest>=7,<8' lark psutil
  echo "$stamp" > "$venv/.stamp"
fi

colcon --log-base "$venv/log" build --build-base "$venv/build" --install-base "$venv/install" \
  --base-paths hemap_* \
  --cmake-args --no-warn-unused-cli -DPython3_EXECUTABLE="$python" -DPYTHON_EXECUTABLE="$python"
# `ros2 launch` runs on ROS's own interpreter, and our launch files import the libraries.
PYTHONPATH=$("$venv/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))'):$PYTHONPATH
source "$venv/install/local_setup.bash"
export PATH="$venv/bin:$PATH" OPENBLAS_NUM_THREADS=1 ROS_LOG_DIR=$venv/log/ros
exec scripts/isolated.sh python -m pytest -p no:launch_testing -p no:launch_ros "$@"
