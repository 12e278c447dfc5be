"""Fills numba's cache once. Otherwise each test worker and each of its nodes would compile the same kernels."""

import subprocess
import sys

from gyro_feature_tracker.simulation.scenario import Scenario, camera
from gyro_feature_tracker.simulation.simulate import Simulation

with subprocess.Popen([sys.executable, "-m", "gyro_feature_tracker", "compile"]) as product:
    Simulation(Scenario(camera(64, 48))).frame(0)
sys.exit(product.returncode)
