"""One recording through the pipeline and into a folder of results."""

import json
import signal
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path
from threading import Event
from typing import Any

import yaml

from ..anchors.saved_map import SavedAnchor, check_destination, load_map, save_map, write_map
from ..calibration.files import calibration_text
from ..config import Settings
from ..errors import InputError
from ..geometry.reconstruction import Reconstruction
from ..geometry.trajectory import Trajectory
from ..messages.images import read_mask
from ..pipeline import Pipeline
from ..recordings.open import open_recording
from ..recordings.recording import Recording
from ..results.colmap import write_colmap
from ..results.earth import earth_text
from ..results.folder import SUMMARY, ResultFolder
from ..results.frame_tables import ResultTables
from ..results.overlay import OverlayVideo
from ..results.points import ply_bytes
from ..results.report.report import Report
from ..results.summary import Summary
from ..sensors import Frame
from .kernels import compile_kernels

INTERRUPTED = "interrupted"
_PARTIAL_MAP = "partial.map"
_RESERVED_BYTES = 32768
"""The summary holds this much of the disk from the start, so that a full disk cannot keep it from being written."""

OnProgress = Callable[[str, int, int | None], object]
"""Takes what is being done, how many frames are, and their total."""


@dataclass(frozen=True)
class Job:
    """What to run, and where the results go."""

    path: Path
    out: Path
    settings: Settings
    choices: Mapping[str, Any] = field(default_factory=dict)
    overlay: bool = False
    bag: bool = False
    map: Path | None = None
    save_map: Path | None = None
    colmap: bool = False


@dataclass(frozen=True)
class Outcome:
    """Where the results are, and their summary."""

    folder: Path
    summary: dict[str, Any]


@contextmanager
def stop_on_signals() -> Iterator[Event]:
    """Ctrl-C, SIGTERM and a closed terminal set the event, so that the work can stop between frames.

    A second Ctrl-C stops it at once.
    """
    stop, presses = Event(), []

    def on_signal(number: int, _: object) -> None:
        stop.set()
        presses.append(number)
        if presses.count(signal.SIGINT) > 1:
            raise KeyboardInterrupt

    numbers = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as it is under nohup
        numbers.append(signal.SIGHUP)
    earlier = {number: signal.signal(number, on_signal) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


def run_one(job: Job, on_progress: OnProgress) -> Outcome:
    """Run a job. If it stops early, what is finished is kept and marked as partial; a bug is then raised again."""
    recording = open_recording(job.path, **job.choices)
    masks = [read_mask(name) if name else None for name in (job.settings.tracker.mask, job.settings.rgbd.mask)]
    saved_map = load_map(job.map, job.settings.anchors.max_memory) if job.map else []
    if (job.map or job.save_map) and not job.settings.anchors.enabled:
        raise InputError("a map needs anchors: leave anchors.enabled on")
    if job.colmap and not job.settings.refinement.enabled:
        raise InputError("--colmap needs the refinement's points: leave refinement.enabled on")
    pipeline = Pipeline(
        recording.calibration, job.settings, recording.notices, *masks, saved_map=saved_map, refines=True
    )
    with ResultFolder(job.out) as folder, stop_on_signals() as stop:
        if job.save_map:  # only now, since --out may have made its folder
            check_destination(job.save_map, job.settings.anchors.max_memory)
        compile_kernels(job.settings, depth=False, stereo=recording.calibration.right is not None)
        run = _Run(job, recording, pipeline, folder)
        run.attempt(lambda: run.track(stop, on_progress))
        if run.trouble is None:
            run.attempt(lambda: run.refine(stop, on_progress))
        outcome = run.finish()
    if outcome is None or not isinstance(run.trouble, InputError | OSError | KeyboardInterrupt | None):
        raise run.trouble or InputError(f"{job.path} has no frame in that stretch: check --start and --duration")
    return outcome


class _Run:
    """The files of a run in progress, and the first trouble that it met."""

    def __init__(self, job: Job, recording: Recording, pipeline: Pipeline, folder: ResultFolder) -> None:
        self.trouble: BaseException | None = None
        self._job, self._recording, self._pipeline, self._folder = job, recording, pipeline, folder
        self._summary, self._report = Summary(recording, job.settings), Report(recording, job.settings)
        self._write_summary(
            self._summary.content(pipeline.calibration, None, "killed, or still running"), _RESERVED_BYTES
        )
        self._tables = ResultTables(folder.stage)
        self._overlay = OverlayVideo(folder.stage / "overlay.mp4") if job.overlay else None
        self._bag = None
        self._scene: Reconstruction | None = None
        if job.bag:
            from ..results.bag import ResultBag  # rosbags is slow to import

            self._bag = ResultBag(folder.stage / "results.mcap")

    def attempt(self, step: Callable[[], Any]) -> Any:
        """Take a step whose failure must not keep the others from being taken."""
        try:
            return step()
        except (Exception, KeyboardInterrupt) as error:  # noqa: BLE001 - kept, and reported by `run_one`
            self.trouble = self.trouble or error
            return None

    def track(self, stop: Event, on_progress: OnProgress) -> None:
        readings = takewhile(lambda _: not stop.is_set(), self._summary.counted(self._recording.readings()))
        on_progress("", 0, self._recording.frame_count)
        for result in self._pipeline.run(readings):
            if stop.is_set():
                break
            for output in (self._tables, self._summary, self._report, self._overlay, self._bag):
                if output is not None:
                    output.add(result)
            on_progress("", self._tables.frames, self._recording.frame_count)
        if stop.is_set():
            raise KeyboardInterrupt

    def refine(self, stop: Event, on_progress: OnProgress) -> None:
        """Every frame is done by now, so the results are whole without it."""

        def show(share: float) -> None:
            if stop.is_set():
                raise KeyboardInterrupt
            on_progress(": refining", int(share * self._tables.frames), self._tables.frames)

        try:
            self._scene = self._pipeline.refine(show)
        except KeyboardInterrupt:
            self._recording.notices.warn("unrefined", "The refinement was interrupted, so the results are without it.")

    def finish(self) -> Outcome | None:
        """Complete each file as far as it can be, and publish them. None if not one frame was done."""
        trajectory: Trajectory | None = self.attempt(self._pipeline.trajectory) if self._tables.frames else None
        self.attempt(lambda: self._tables.close(trajectory))
        if (overlay := self._overlay) is not None:
            self.attempt(overlay.close)
        if (bag := self._bag) is not None:
            self.attempt(lambda: bag.close(trajectory))
        if not self._tables.frames:
            return None
        self._write(self._folder.free_name("calibration.yaml"), lambda: calibration_text(self._pipeline.calibration))
        self._write(self._folder.free_name("settings.yaml"), lambda: _settings_text(self._job.settings))
        if trajectory is not None and (rows := self.attempt(self._pipeline.on_earth)) is not None:
            self._write("earth.csv", lambda: earth_text(trajectory.stamps_ns, rows))
        points = self._scene.points if self._scene and self._summary.has_position else None
        if points is not None:
            self._write("points.ply", lambda: ply_bytes(points))
        if self._job.colmap and self.trouble is None:
            self.attempt(self._write_colmap)
        anchors = self.attempt(lambda: self._pipeline.anchors(trajectory)) or []
        if not self._summary.is_placed:
            self._recording.notices.warn(
                "not placed",
                f"No view of the map {self._job.map} was recognized: the poses are not placed in it, and it is not "
                "extended.",
            )
        summary = self._summary.content(self._pipeline.calibration, trajectory, _cause(self.trouble))
        if trajectory is not None:
            self._write("report.html", lambda: self._report.html(trajectory, summary, anchors, points))
        if (path := self._job.save_map) is not None:
            self.attempt(lambda: self._save_map(path, anchors))
        summary |= {
            "warnings": self._recording.notices.lines(),
            "partial": self.trouble is not None,
            "stopped_by": _cause(self.trouble),
            "files": self._folder.sizes(),
        }
        self._write_summary(summary)
        folder, backups = self._folder.publish(partial=summary["partial"])
        moved = [f"A file that no run had written was in the way, and is now {backup}" for backup in backups]
        return Outcome(folder, summary | {"warnings": summary["warnings"] + moved})

    def _save_map(self, path: Path, anchors: list[SavedAnchor]) -> None:
        """The map of a run that stopped early never takes the place of another."""
        if self.trouble is None or not path.exists():
            save_map(path, anchors, self._job.settings.anchors.max_memory)
        else:
            name = self._folder.free_name(_PARTIAL_MAP)
            write_map(self._folder.stage / name, anchors)
            self._recording.notices.warn(
                "map kept", f"The run stopped early, so {path} is as it was. Its own map is {name}, among its results."
            )

    def _write_colmap(self) -> None:
        notices = self._recording.notices
        if not (self._scene and len(self._scene.points)):
            notices.warn(
                "colmap", "No model was written for COLMAP, since no point's distance is known: move the camera."
            )
            return
        counts = notices.counts.copy()
        frames = (each for each in self._recording.readings() if isinstance(each, Frame))
        write_colmap(self._folder.stage / "colmap", self._scene, frames)
        notices.counts = counts  # the second pass met the same faults

    def _write(self, name: str, content: Callable[[], str | bytes]) -> None:
        """A file that cannot be written whole is left out."""
        path = self._folder.stage / name

        def write() -> int:
            made = content()
            return path.write_bytes(made if isinstance(made, bytes) else made.encode("utf-8", "backslashreplace"))

        if self.attempt(write) is None:
            with suppress(OSError):
                path.unlink()

    def _write_summary(self, summary: dict[str, Any], reserved_bytes: int = 0) -> None:
        path = self._folder.stage / SUMMARY
        try:
            with path.open("r+b" if path.exists() else "wb") as file:  # in place, so that its space is never given up
                file.write((json.dumps(summary, indent=2) + "\n").encode().ljust(reserved_bytes))
                file.truncate()
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self._folder.folder)) from error


def _settings_text(settings: Settings) -> str:
    sections = {name: {key: getattr(part, key) for key in part.specs()} for name, part in settings.sections().items()}
    return yaml.safe_dump(sections, sort_keys=False, allow_unicode=True)


def _cause(trouble: BaseException | None) -> str | None:
    if trouble is None:
        return None
    return INTERRUPTED if isinstance(trouble, KeyboardInterrupt) else describe(trouble)


def describe(trouble: BaseException) -> str:
    """An exception in one line."""
    if isinstance(trouble, OSError) and trouble.strerror:
        return f"{trouble.filename}: {trouble.strerror}" if trouble.filename else trouble.strerror
    return str(trouble) if isinstance(trouble, InputError) else f"an internal error, {trouble!r}"
