"""Poling and Lerman's protocol: degrade the frames, track, and start a feature again whenever it is lost."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from ..arrays import Floats, Image, Ints
from ..geometry.camera import Camera
from ..tracking.tracker import Tracker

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
    truth: Sequence[TruePoints]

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


def score(tracker: Tracker, clip: Clip) -> Score:
    """Run a new tracker, made with `detect=False`, through the clip. A dropped feature is a loss too."""
    true_ids, own_ids = np.zeros(0, np.int64), np.zeros(0, np.int64)
    errors, seconds = [], []
    for image, rotation, truth in zip(clip.images, clip.rotations, clip.truth, strict=True):
        start = time.process_time()
        tracks = tracker.step(image, rotation)
        seconds.append(time.process_time() - start)
        _, due, at = np.intersect1d(true_ids, truth.ids, assume_unique=True, return_indices=True)
        error = np.linalg.norm(rows_of(own_ids[due], tracks.ids, tracks.points) - truth.points[at], axis=1)
        errors.append(error)
        held = error < LOSS_DISTANCE
        next_ids = np.full(len(truth.ids), -1)
        next_ids[at[held]] = own_ids[due[held]]
        tracker.remove(np.setdiff1d(own_ids, next_ids))
        missing = next_ids < 0
        next_ids[missing] = tracker.add(truth.points[missing])
        true_ids, own_ids = truth.ids, next_ids
    every = np.concatenate(errors)
    kept = every[every < LOSS_DISTANCE]
    return Score(len(every), len(every) - len(kept), kept.mean() if len(kept) else np.nan, float(np.median(seconds)))


def rows_of(wanted: Ints, ids: Ints, values: Floats) -> Floats:
    """The rows of `values` that belong to the `wanted` ids; NaN for one that is not among `ids`."""
    rows = np.full((len(wanted), *values.shape[1:]), np.nan)
    _, to, source = np.intersect1d(wanted, ids, assume_unique=True, return_indices=True)
    rows[to] = values[source]
    return rows
