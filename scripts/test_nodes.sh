#!/usr/bin/env bash
# The node-level tests, on wheels of rclpy in an environment of their own.
# Usage: test_nodes.sh VENV [PYTEST_ARGUMENT ...], where VENV has HEMaP and its libraries.
set -euo pipefail
cd "$(dirname "$0")/.."
unset PYTHONPATH LD_LIBRARY_PATH AMENT_PREFIX_PATH CMAKE_PREFIX_PATH COLCON_PREFIX_PATH \
  RMW_IMPLEMENTATION ROS_DISTRO

main="$(realpath "$1")/bin/python"
shift
version=$("$main" -c 'import sys; print("%d.%d" % sys.version_info[:2])')
if [[ "$(uname -sm)" != "Linux x86_64" || ! $version =~ ^3\.1[01]$ ]]; then
  echo "Skipped the node tests: rclpy's wheels are for Python 3.10 and 3.11 on x86-64 Linux."
  exit 0
fi

venv=$PWD/.venv-nodes
requirements=hemap_bringup/test/ros/nodes/requirements.txt
stamp="$main $version $(cksum < $requirements)"
if [[ "$(cat "$venv/.stamp" 2> /dev/null)" != "$stamp" ]]; then
  scripts/system_packages.sh compiler
  "$main" -m venv --clear "$venv"
  "$venv/bin/pip" install --quiet colcon-ros colcon-bash colcon-package-selection \
    colcon-recursive-crawl colcon-output empy==3.3.4 lark
  "$venv/bin/pip" install --quiet --no-deps --requirement $requirements
  packages=$("$main" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
  echo "import site; site.addsitedir('$packages')" > "$venv/lib/python$version/site-packages/hemap.pth"
  # The wheels' CMake files name the folders of the machine that built them.
  python_h=$("$main" -c 'import sysconfig; print(sysconfig.get_path("include"))')
  numpy_h=$("$main" -c 'import numpy; print(numpy.get_include())')
  grep -rlZ /opt/python "$venv/share" --include '*.cmake' | xargs -0 sed -Ei \
    -e "s#/opt/python/[^;\"]*/numpy/_?core/include#$numpy_h#g" \
    -e "s#/opt/python/[^;\"]*/include/python3[.0-9]*#$python_h#g"
  # No C++ runs at this level, and its message code is most of the compile time.
  truncate --size 0 "$venv"/share/rosidl_*_cpp/cmake/*_generate_interfaces.cmake
  echo "$stamp" > "$venv/.stamp"
fi

export PATH="$venv/bin:$PATH" AMENT_PREFIX_PATH=$venv CMAKE_PREFIX_PATH=$venv OPENBLAS_NUM_THREADS=1
colcon --log-base "$venv/log" build \
  --base-paths hemap_interfaces --build-base "$venv/build" \
  --install-base "$venv/install" --cmake-args "-DPython3_EXECUTABLE=$venv/bin/python" -Wno-dev
set +u
source "$venv/install/local_setup.bash"
# This tree's packages, and not whichever copy VENV has installed.
for package in common site planner estimation sim bringup; do
  PYTHONPATH=$PWD/hemap_$package:$PYTHONPATH
done
export PYTHONPATH
exec scripts/isolated.sh python -m pytest hemap_bringup/test/ros/nodes "$@"
