"""The ROS 2 nodes: the only code that imports rclpy."""

import os
import sys

# The ROS wheels find their middleware through this, and nothing else sets it in a venv.
os.environ.setdefault("AMENT_PREFIX_PATH", sys.prefix)
