"""The rows of the tracking suite: the papers' trackers, ours, and ours with a part left out."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from ...arrays import Floats
from ...geometry.camera import Camera
from ...tracking.adaptive.features import Parts
from ...tracking.adaptive.method import Adaptive
from ...tracking.follower import Follower
from ...tracking.settings import TrackerSettings
from ...tracking.tracker import Tracker
from .protocol import Clip, Score, score


@dataclass(frozen=True)
class Entrant:
    """A tracker, and what it is told of the gyro."""

    label: str
    changes: Mapping[str, object] = field(default_factory=lambda: {"method": "adaptive"})
    """To the settings."""
    parts: Parts | None = None
    gyro: Callable[[Floats], Floats | None] = lambda rotation: rotation

    def tracker(self, camera: Camera, settings: TrackerSettings | None = None, *, detect: bool = False) -> Tracker:
        """By default, one that follows only the features that it is given."""
        values: dict[str, Any] = asdict(settings or TrackerSettings()) | dict(self.changes) | {"mask": None}
        parts = self.parts

        class Ablated(Tracker):
            def _new_follower(self) -> Follower:
                return Adaptive(self._camera, self._settings, parts)

        return (Tracker if parts is None else Ablated)(camera, detect=detect, **values)

    def score(self, clip: Clip, settings: TrackerSettings) -> Score:
        """Its result under the protocol."""
        rotations = [None if each is None else self.gyro(each) for each in clip.rotations]
        return score(self.tracker(clip.camera, settings), replace(clip, rotations=rotations))


BASELINE = Entrant("KLT 21x21, gyro start", {"method": "klt_gyro_start", "klt_window": 21})
WIDE_KLT = Entrant("KLT 31x31, gyro start", {"method": "klt_gyro_start", "klt_window": 31})
NO_PRIOR = Entrant("Default, no prior", parts=Parts(prior=False))
OURS = Entrant("Default (adaptive)")
NO_REFERENCE = Entrant("Default, no reference patch", parts=Parts(reference=False))
TRACKERS = (
    Entrant("KLT 21x21, average flow", {"method": "klt", "klt_window": 21}),
    BASELINE,
    Entrant("KLT 31x31, average flow", {"method": "klt", "klt_window": 31}),
    WIDE_KLT,
    Entrant("Descent", {"method": "descent"}),
    Entrant("Descent, gyro start", {"method": "descent_gyro_start"}),
    Entrant("Descent, gyro prior", {"method": "descent_gyro_prior"}),
    Entrant("Multi-feature, rank", {"method": "multi_rank"}),
    Entrant("Multi-feature, gyro prior", {"method": "multi_gyro_prior"}),
    Entrant("Multi-feature, both", {"method": "multi_gyro_prior_rank"}),
    Entrant("Select and associate", {"method": "select_associate"}),
    OURS,
)
ABLATIONS = (
    Entrant("Default, gyro off", gyro=lambda _: None),
    Entrant("Default, gyro inverted", gyro=lambda rotation: rotation.T),
    Entrant("Default, prior centred on the gyro alone", parts=Parts(scene_fit=False)),
    Entrant("Default, noise not measured", parts=Parts(measured_noise=False)),
    Entrant("Default, no averaged templates", parts=Parts(averaging=False)),
    Entrant("Default, no further starts", parts=Parts(further_starts=False)),
    Entrant("Default, no warp", parts=Parts(warp=False)),
    NO_REFERENCE,
    NO_PRIOR,
)
