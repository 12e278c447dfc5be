"""Which camera model goes with an image: the file's, camera_info's, or as a last resort a guess."""

import json
from dataclasses import asdict

from ..errors import InputError, Notices
from ..estimation.calibration import Calibration
from ..geometry.camera import Camera

RECTIFIED = (
    "rectified",
    "The images are rectified and the calibration file is of raw ones, so its distortion was left out. Its focal "
    "length may not be theirs: give camera_info, or read the raw topic",
)
LEARNING = (
    "so the lens is being learned. Turn and move the camera; the sigmas show how far that has come. Save the "
    "calibration, and give it to the next run"
)


class LensChoice:
    """Follows the images' size and what the driver says of its lens. `camera` is always usable."""

    def __init__(self, from_file: Camera | None, notices: Notices, *, rectified: bool = False) -> None:
        self.camera = from_file or Camera.guessed(640, 480)
        self.trouble = "No calibration file was given, and no camera_info has come"
        """Why the lens is a guess, if it is one."""
        self._from_file, self._notices, self.is_rectified = from_file, notices, rectified
        self._from_driver: Camera | None = None
        self._stale = True

    def offer(self, camera: Camera) -> None:
        """Take the lens of a camera_info."""
        self._stale |= camera != self._from_driver
        self._from_driver = camera

    def known(self, width: int, height: int) -> Camera:
        """A model of exactly this size if there is one, or else one that can be scaled. The file comes first."""

        def rank(camera: Camera) -> tuple[bool, bool]:
            # A file of raw images only suggests the lens of rectified ones, and says so by its sigma.
            return (camera.width, camera.height) != (width, height), self.is_rectified and camera.focal_sigma > 0

        error = InputError(self.trouble)
        for camera in sorted(filter(None, (self._from_file, self._from_driver)), key=rank):
            try:
                return Calibration(camera).camera_for(width, height, self._notices)
            except InputError as misfit:  # noqa: PERF203
                error, self.trouble = misfit, f"The calibration does not fit ({misfit})"
        raise error

    def fit(self, width: int, height: int) -> bool:
        """Choose `camera` for images of this size. Returns whether it changed."""
        earlier, was_known = self.camera, not self.camera.is_guess and not self._from_file
        if self._stale or (width, height) != (earlier.width, earlier.height):
            self._stale = False
            try:
                self.camera = self.known(width, height)
            except InputError:
                self.camera = Camera.guessed(width, height)
            if was_known and self.camera == self._from_driver:
                report_change(earlier, self.camera, self._notices)
        if self.camera.is_guess:
            self._notices.state("lens", f"{self.trouble}, {LEARNING}.")
        elif self.is_rectified and self.camera.focal_sigma:
            self._notices.warn(*RECTIFIED)
        return self.camera != earlier


def refinement_to_text(given: Camera, learned: Camera) -> str:
    """A lens and what has been learned from it, as one line of JSON."""
    return json.dumps([asdict(given), asdict(learned)])


def refinement_from_text(text: str) -> tuple[Camera, Camera]:
    """The inverse of `refinement_to_text`; InputError for anything else."""
    try:
        given, learned = (Camera(**each | {"distortion": tuple(each["distortion"])}) for each in json.loads(text))
    except (ValueError, TypeError, KeyError, RecursionError) as error:
        raise InputError(f"a lens update cannot be read ({error}): run all nodes from one release") from None
    return given, learned


def report_change(earlier: Camera, later: Camera, notices: Notices) -> None:
    """Say that the driver has changed its lens, if it has."""
    if later != earlier:
        before, after = (f"{each.width}x{each.height} at {each.focal:.0f} px" for each in (earlier, later))
        notices.warn(
            "lens changed",
            f"camera_info changed the lens, from {before} to {after}. The new one is used, and the tracks start anew.",
        )
