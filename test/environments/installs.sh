#!/bin/sh
# Installs the package by colcon, from a wheel and from a git URL, and runs each outside the checkout: installs.sh VENV
# The venv holds colcon and the dependencies, but not the package.
set -eu
venv=$(cd "$1" && pwd)
checkout=$(cd "$(dirname "$0")/../.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
export PATH="$venv/bin:$PATH" AMENT_PREFIX_PATH="$venv" ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST

check() (
    prefix=$work/$1
    PYTHONPATH=$(echo "$prefix"/lib/python3*/site-packages) && export PYTHONPATH
    "$prefix/bin/gyro-track" settings | grep -q tracker.max_features
    # A node gets as far as its parameters from where `ros2 launch` looks for it.
    "$prefix/lib/gyro_feature_tracker/pose_fusion" --ros-args -p image_transport:=none 2>&1 | grep -q "cannot be 'none'"
    python -c 'from gyro_feature_tracker.nodes.support.environment import config_folder; print(config_folder())' | grep -qF "$1/share"
    test -f "$prefix/share/gyro_feature_tracker/launch/camera.launch.py"
    test -f "$prefix/share/ament_index/resource_index/packages/gyro_feature_tracker"
    echo "$1: works"
)

colcon build --base-paths "$checkout"
check install/gyro_feature_tracker
# `make test` runs the rest.
colcon test --base-paths "$checkout" --pytest-args test/nodes/test_filters.py test/nodes/test_one_node.py -k "not silence"
colcon test-result --verbose | tee results
grep -q "Summary: [1-9][0-9]* tests, 0 errors, 0 failures" results

# These two take what is committed, and leave no build folder in the checkout.
git clone --quiet "$checkout" clone
pip wheel --quiet --no-deps --wheel-dir dist ./clone
pip install --quiet --no-deps --no-compile --no-warn-script-location --prefix wheel dist/*.whl
check wheel
pip install --quiet --no-deps --no-compile --no-warn-script-location --prefix git-url "git+file://$work/clone"
check git-url
