#!/bin/sh
# Builds tf2_msgs/TFMessage into a venv that holds the ROS wheels: build.sh VENV
# The manifest is kept as package.xml.in, so that colcon and rosdep never take this for the real package.
set -eu
venv=$(cd "$1" && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cp -R "$(dirname "$0")" "$work/source"
mv "$work/source/package.xml.in" "$work/source/package.xml"

export PATH="$venv/bin:$PATH" AMENT_PREFIX_PATH="$venv"
{
    cmake -S "$work/source" -B "$work/build" -DCMAKE_PREFIX_PATH="$venv" -DCMAKE_INSTALL_PREFIX="$venv" \
        -DPython3_EXECUTABLE="$venv/bin/python" -DBUILD_TESTING=OFF -DAMENT_CMAKE_ENVIRONMENT_PACKAGE_GENERATION=OFF &&
        cmake --build "$work/build" --parallel 2 &&
        cmake --install "$work/build"
} >"$work/log" 2>&1 || { tail -n 40 "$work/log" >&2; exit 1; }
