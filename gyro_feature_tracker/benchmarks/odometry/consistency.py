"""Whether the covariance tells the truth: on ordinary runs, and where a steady speed hides the scale."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...config import Settings
from ...errors import Notices
from ...estimation.calibration import Calibration
from ...inertial.gyro_model import GyroModel
from ...pipeline import Pipeline
from ...results.tables import Table
from ...simulation import motions
from ...simulation.simulate import Simulation
from ..repeats import REPEATS, median_and_range
from .live import Drift, LivePoses, fuse
from .sensors import SENSORS, TRACK_SIGMA, scenario, synthetic

_POSITION, _ROTATION = slice(3), slice(3, 6)
_RAMP_SECONDS = 4.0


def nees(settings: Settings, runs: int = 20, seconds: float = 15.0) -> Table:
    """Rendered runs, each with its own motion, texture, noise and biases."""
    drifts = []
    for seed in range(runs):
        simulation = Simulation(scenario(motions.hand_held(hertz=0.3, seed=seed), seconds, seed))
        results = Pipeline(simulation.recording().calibration, settings, Notices()).run(simulation.readings())
        drift = LivePoses(each.pose for each in results).drift(simulation.truth().poses)
        drifts += [drift] * (len(drift.seconds) > 0)
    rows: list[list[str | float]] = []
    for name, part, unit in (("Position (m)", _POSITION, 1.0), ("Rotation (deg)", _ROTATION, math.degrees(1))):
        if means := [float(drift.nees(part).mean()) for drift in drifts]:
            sizes = (unit * math.sqrt(np.mean(each)) for each in zip(*(_last(d, part) for d in drifts), strict=True))
            rows.append([name, float(np.mean(means)), *np.percentile(means, (50, 0, 100)), *sizes])
    method = (
        f"{runs} rendered hand-held runs of {seconds:g} s, of which {len(drifts)} found a position. {SENSORS} The NEES "
        "is odom's, with no fit, over the frames that have a position. An honest covariance gives 3."
    )
    columns = "", "Mean NEES", "Median run", "Least", "Greatest", "Final error, RMS", "Final sigma, RMS"
    return Table("Consistency", columns, rows, method)


def _last(drift: Drift, part: slice) -> tuple[float, float]:
    """The squared error and the variance at the end."""
    return float(np.square(drift.errors[-1, part]).sum()), float(drift.covariances[-1, part, part].trace())


class _Vehicle(NamedTuple):
    name: str
    speed: float
    width: float
    """Of the road, in metres. It sets the size of the scene."""
    sets_off: bool

    def motion(self, seconds: float) -> Floats:
        """Straight ahead. One that sets off reaches its speed along half a cosine."""
        ramp = min(max(seconds, 0.0), _RAMP_SECONDS)
        way = (ramp - _RAMP_SECONDS / math.pi * math.sin(math.pi * ramp / _RAMP_SECONDS)) / 2
        way += max(seconds - _RAMP_SECONDS, 0.0)
        return motions.look((self.speed * (way if self.sets_off else seconds), 0.0, 0.0))

    def roadside(self, seconds: float, seed: int) -> Floats:
        """Points on both sides of the whole way."""
        rng, length = np.random.default_rng((seed, 13)), self.speed * seconds + 6 * self.width
        points = rng.uniform((0, 0.5, -0.2), (length / self.width, 1.5, 0.8), (round(60 * length / self.width), 3))
        points[:, 1] *= rng.choice((-1, 1), len(points))
        return self.width * points


_VEHICLES = (
    _Vehicle("Robot, 0.7 m/s from rest", 0.7, 2.0, sets_off=True),
    _Vehicle("Car, 8 m/s from rest", 8.0, 10.0, sets_off=True),
    _Vehicle("Car, 8 m/s throughout", 8.0, 10.0, sets_off=False),
)


def steady_speed(settings: Settings, seeds: int = REPEATS, seconds: float = 60.0) -> Table:
    """The accelerometer shows the scale only while the speed changes. After that the sigma has to grow."""
    columns = "Vehicle", "With a position (%)", "Last error (m)", "Last sigma (m)", "Within 3 sigma (%)", "Mean NEES"
    method = (
        f"A straight drive of {seconds:g} s, on synthetic tracks with {TRACK_SIGMA} px of noise: nothing is rendered. "
        f"{SENSORS} The figures are of odom's position, with no fit, over the frames that have one."
    )
    rows = [[_drive(vehicle, settings, seconds, seed) for vehicle in _VEHICLES] for seed in range(seeds)]
    return median_and_range([Table("Steady speed", columns, each, method) for each in rows])


def _drive(vehicle: _Vehicle, settings: Settings, seconds: float, seed: int) -> list[str | float]:
    run = scenario(vehicle.motion, seconds, seed)
    assert run.imu is not None
    calibration = Calibration(run.camera, GyroModel(run.imu.camera_from_imu), np.array(run.imu.position))
    live = LivePoses(fuse(calibration, settings, synthetic(run, vehicle.roadside(seconds, seed), 6 * vehicle.width)))
    drift = live.drift(np.array([vehicle.motion(each) for each in live.seconds]))
    if not len(drift.seconds):
        return [vehicle.name, 0, *"----"]
    errors = np.linalg.norm(drift.errors[:, _POSITION], axis=1)
    sigmas = np.sqrt(drift.covariances[:, _POSITION, _POSITION].trace(axis1=1, axis2=2))
    shares = 100 * live.has_position.mean(), 100 * np.mean(errors <= 3 * sigmas)
    return [vehicle.name, shares[0], errors[-1], sigmas[-1], shares[1], drift.nees(_POSITION).mean()]
