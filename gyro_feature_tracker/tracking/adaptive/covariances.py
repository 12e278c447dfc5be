"""How far a feature may be from the truth: over one step, and since it began.

The weights maximize the likelihood of errors against exact truth, widened until 95% ellipses hold about 95%.
"""

import math

from ...compiled import fast_inner_kernel
from ..kernels.matrices import Matrix, congruent, inverted
from ..kernels.symmetric import IDENTITY, Symmetric, inverse, plus, scaled
from .matching import Match, Noise
from .memory import State, put, symmetric

_NOISE_WEIGHT = 0.72
_BLUR_POWER = 4 / 3  # blurred noise costs more than its share of independent samples suggests
_TYPICAL_NOISE = 1.25
_MISMATCH_WEIGHT = 6.7  # a residual beyond the noise means a change of looks, of which a shift hides a part
_MIN_ERROR = 0.005  # px
_STRAIN_ERROR = 1.1  # px of error for each unit of deformation that was not foreseen
_STEP_PRIOR_WEIGHT = 1.5  # the prior is kept loose for the search, so it counts for more here
_LASTING_PRIOR_SHARE = 1 / 16  # of the prior's covariance: the error that repeats from step to step, as travel does
_LEVELS = 6.0  # times its variance: what a prior has grown to by level 0, where no level could help
_REPEATS = 5.0  # steps for which it does
_OFFSET_SHARE = 0.6  # of the image's information, against a reference that may be many frames old
_STRAIN_KEPT = 3.0


@fast_inner_kernel
def update_covariances(state: State, found: Match, noise: Noise, deformation: Matrix, borrowed: float) -> Symmetric:
    """Return the covariance of the step, and bring that of the drift up to date.

    Where the image decides, the error against the reference is that of this frame alone. Where the prior does, as along
    an edge, it adds up. `borrowed` is the variance that the estimator's own prediction took off the prior. It stays in
    the drift, or the estimator would take its own word for a measurement.
    """
    unexplained = max(found.variance - _TYPICAL_NOISE * noise.variance * (1 + state.error) / 2, 0.0)
    error_variance = _NOISE_WEIGHT * noise.variance / noise.independence**_BLUR_POWER + _MISMATCH_WEIGHT * unexplained
    image, (a, b, c, d) = scaled(1 / error_variance, found.signal), deformation
    floor = _MIN_ERROR**2 + _STRAIN_ERROR**2 * (a * a + b * b + c * c + d * d)

    offset = symmetric(state.offset_drift)
    lasting = scaled(_LASTING_PRIOR_SHARE, plus(inverse(found.prior), _LEVELS * borrowed, IDENTITY))
    repeats = min(math.sqrt((offset[0] + offset[2]) / (lasting[0] + lasting[2])), _REPEATS)
    predicted = inverse(plus(offset, 1 + 2 * repeats, lasting))
    put(state.offset_drift, plus(inverse(plus(predicted, _OFFSET_SHARE, image)), floor, IDENTITY))
    put(state.reference_drift, plus(symmetric(state.reference_drift), _STRAIN_KEPT * floor, IDENTITY))
    return plus(inverse(plus(image, _STEP_PRIOR_WEIGHT, found.prior)), floor, IDENTITY)


@fast_inner_kernel
def warp_drift(state: State, earlier_from_later: Matrix) -> None:
    """Take the drift into the next frame's axes, so that a long ellipse stays along its edge as that turns."""
    forward = inverted(earlier_from_later)
    put(state.reference_drift, congruent(forward, symmetric(state.reference_drift)))
    put(state.offset_drift, congruent(forward, symmetric(state.offset_drift)))


@fast_inner_kernel
def carry_drift_over(state: State, share: float) -> None:
    """A reference that takes this share from the latest frame takes as much of that frame's error, for good."""
    offset = symmetric(state.offset_drift)
    put(state.reference_drift, plus(symmetric(state.reference_drift), share, offset))
    put(state.offset_drift, scaled(1 - share, offset))


@fast_inner_kernel
def drift_of(state: State) -> Symmetric:
    """The covariance of the feature's position, against the point of the scene at which it began."""
    return plus(symmetric(state.reference_drift), 1.0, symmetric(state.offset_drift))
