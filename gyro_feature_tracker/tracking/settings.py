"""The settings of the feature tracker."""

from dataclasses import dataclass

from ..settings import Section, setting

MAX_FEATURES = 100_000
METHODS = (
    "adaptive",
    "klt",
    "klt_gyro_start",
    "descent",
    "descent_gyro_start",
    "descent_gyro_prior",
    "multi_rank",
    "multi_gyro_prior",
    "multi_gyro_prior_rank",
    "select_associate",
)


@dataclass(frozen=True)
class TrackerSettings(Section):
    """Finding features and following them."""

    method: str = setting("adaptive", "The tracker: ours, or one of those from the papers.", choices=METHODS)
    max_features: int = setting(
        300, "How many features detection keeps up; select_associate goes by `selections` instead.",
        limits=(1, MAX_FEATURES), live=True,
    )  # fmt: skip
    mask: str = setting("", "An image file of the camera's size, black where no feature may be.")
    threads: int = setting(1, "Threads for the adaptive tracker; the result is the same.", limits=(1, 2), live=True)
    selector: str = setting(
        "integer",
        "Where candidate points come from: external takes them from the caller or the detections topic, "
        "and integer or harris chooses the selector of select_associate.",
        choices=("integer", "harris", "external"),
    )
    selections: int = setting(1000, "Points that select_associate selects in a frame.", limits=(1, MAX_FEATURES))
    edge_features: bool = setting(
        True, "Where corners run out, the adaptive tracker also follows points on edges.", live=True
    )
    use_travel: bool = setting(
        True, "Predict features from the estimator's travel and distances too, where it knows them."
    )
    klt_window: int = setting(21, "The side of the KLT trackers' window.", unit="px", limits=(5, 101))
    descent_prior_weight: float = setting(
        0.003, "Lambda of descent_gyro_prior, for grey levels from 0 to 1.", limits=(0, 10)
    )
    multi_prior_weight: float = setting(
        0.003, "Lambda of the multi-feature trackers, for grey levels from 0 to 1.", limits=(0, 10)
    )
    multi_rank_weight: float = setting(0.01, "The rank penalty's weight, for each feature.", limits=(0, 1000))
