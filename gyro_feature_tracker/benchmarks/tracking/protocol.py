"""Poling and Lerman's protocol: degrade the frames, track, and start a feature again whenever it is lost."""

import math
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from ...arrays import Floats, Image, Ints
from ...geometry.camera import Camera
from ...tracking.tracker import Tracker

LOSS_DISTANCE = 10.0


@dataclass(frozen=True)
class Degradation:
    """Darken, add noise, blur, and add noise again."""

    gain: float
    noise_before: float
    blur: float
    noise_after: float

    def apply(self, image: Image, random: np.random.Generator) -> Image:
        """One degraded frame."""
        noisy = self.gain * image.astype(np.float32) + self.noise_before * random.standard_normal(image.shape, "f")
        blurred = cv2.GaussianBlur(noisy, (0, 0), self.blur)
        return np.rint(blurred + self.noise_after * random.standard_normal(image.shape, "f")).clip(0, 255).astype("B")


DEGRADATIONS = {"low": Degradation(0.9, 15.0, 1.5, 1.5), "high": Degradation(0.8, 30.0, 3.0, 3.0)}


@dataclass(frozen=True)
class TruePoints:
    """Where the features really are in one frame. The ids increase, and one that has gone does not come back."""

    ids: Ints
    points: Floats


@dataclass(frozen=True)
class Clip:
    """Frames, the rotation into each, and true tracks."""

    name: str
    camera: Camera
    images: Sequence[Image]
    rotations: Sequence[Floats | None]
    truth: Sequence[TruePoints] = ()

    def degraded(self, degradation: Degradation, seed: int = 0) -> "Clip":
        """The same clip in worse imagery."""
        random = np.random.default_rng(seed)
        return replace(self, images=[degradation.apply(image, random) for image in self.images])


@dataclass(frozen=True)
class Score:
    """How one tracker did on one clip."""

    feature_frames: int
    losses: int
    held_error: float
    """The mean distance from the truth of the features that were not lost, in pixels."""
    frame_seconds: float
    """The median CPU time of a step."""

    @property
    def track_length(self) -> float:
        """Feature-frames for each loss. A run with no loss counts as one loss."""
        return self.feature_frames / max(self.losses, 1)


@dataclass(frozen=True)
class Outcome:
    """One frame's result for each feature that the tracker held in the frame before. NaN marks one that it dropped."""

    errors: Floats
    """(n, 2) pixels from the truth."""
    step_errors: Floats
    """(n, 2): what this frame added to them."""
    covariances: Floats
    ages: Ints
    """Frames since each feature was started."""
    seconds: float


def outcomes(tracker: Tracker, clip: Clip) -> Iterator[Outcome]:
    """Run a new tracker, made with `detect=False`, through the clip, and start each lost feature again at the truth."""
    true_ids = own_ids = ages = np.zeros(0, np.int64)
    offsets = np.zeros((0, 2))
    for image, rotation, truth in zip(clip.images, clip.rotations, clip.truth, strict=True):
        start = time.process_time()
        tracks = tracker.step(image, rotation)
        seconds = time.process_time() - start
        _, due, at = np.intersect1d(true_ids, truth.ids, assume_unique=True, return_indices=True)
        errors = rows_of(own_ids[due], tracks.ids, tracks.points) - truth.points[at]
        covariances = rows_of(own_ids[due], tracks.ids, tracks.covariances)
        yield Outcome(errors, errors - offsets[due], covariances, ages[due] + 1, seconds)

        held = np.linalg.norm(errors, axis=1) < LOSS_DISTANCE
        due, at, count = due[held], at[held], len(truth.ids)
        next_ids, next_ages, offsets = np.full(count, -1), np.zeros(count, np.int64), np.zeros((count, 2))
        next_ids[at], next_ages[at], offsets[at] = own_ids[due], ages[due] + 1, errors[held]
        tracker.remove(np.setdiff1d(own_ids, next_ids))
        next_ids[next_ids < 0] = tracker.add(truth.points[next_ids < 0])
        true_ids, own_ids, ages = truth.ids, next_ids, next_ages


def score(tracker: Tracker, clip: Clip) -> Score:
    """Sum up the `outcomes`. A dropped feature is a loss too."""
    frames = list(outcomes(tracker, clip))
    distances = np.linalg.norm(np.concatenate([frame.errors for frame in frames]), axis=1)
    held = distances[distances < LOSS_DISTANCE]
    seconds = float(np.median([frame.seconds for frame in frames]))
    return Score(len(distances), len(distances) - len(held), float(held.mean()) if len(held) else math.nan, seconds)


def geometric_mean(values: Iterable[float]) -> float:
    """The average for ratios and track lengths, which no one clip then dominates."""
    return math.exp(np.mean([math.log(value) for value in values]))


def rows_of(wanted: Ints, ids: Ints, values: Floats) -> Floats:
    """The rows of `values` that belong to the `wanted` ids; NaN for one that is not among `ids`."""
    rows = np.full((len(wanted), *values.shape[1:]), np.nan)
    _, to, source = np.intersect1d(wanted, ids, assume_unique=True, return_indices=True)
    rows[to] = values[source]
    return rows
