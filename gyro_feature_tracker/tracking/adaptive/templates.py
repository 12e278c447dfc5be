"""Making a feature's templates.

On level 0 the template is a reference patch from an earlier frame, seen through the affine warp since then. Errors do
not add up while a reference lasts, and whatever creeps into the patch shows in the residual. It is renewed when the
warp grows large, and in every frame where noise limits the match. A renewal is a Kalman filter's average of the old
patch and the latest frame: long where they differ by noise alone, and short where the feature's looks change.

On level 1 the template is renewed in every frame that uses it.
"""

from ...arrays import Floats32, Image
from ...compiled import fast_inner_kernel
from ..kernels.lanes import get_row, inner_kernel, put_row, rows_from
from ..kernels.matrices import UNIT, Matrix, added, product
from ..kernels.patches import SIDE, Box, Layout, blend, layout_of, reach, sample, visible, warp_into
from ..kernels.symmetric import Vector, stretched
from .matching import Match, Noise
from .memory import History, State, matrix, put, vector
from .probes import FramePair

_MAX_REACH = 1.1  # px by which a warp may move a reference's outermost pixels
_WHOLE_REACH = 0.3  # beyond this those pixels are guesses, and are left out
_AGEING = 0.02  # what a template's error grows by in any frame, in units of one frame's noise variance
_EXPLAINED = 1.25  # times the expected residual: what is still put down to noise
_ALIASING = 0.001  # of the template's variance: what sampling alone leaves in a residual
_USELESS = 5.0  # an error at which the latest frame alone is as good
_RATE_KEPT, _RATE_GAIN = 0.8, 0.2  # of the filter for the warp's rate
_MAX_GAIN_STEP = 0.05
_GAIN_NOISE = 50.0  # times the noise: the template's variance at which its own contrast is half believed


@fast_inner_kernel
def needs_renewal(state: State, step_warp: Matrix) -> bool:
    """Whether the reference will not serve for another step like this one."""
    return bool(state.renew or reach(product(matrix(state.warp), step_warp)) > _MAX_REACH)


@inner_kernel
def renew_reference(
    atlas: Image, layout: Layout, point: Vector, history: History, average: bool, work: Floats32
) -> float:
    """Cut the reference anew around `point` of a frame. Returns that frame's share in it."""
    (reference, state), share = history, 1.0
    error = state.error + _AGEING + state.change
    if average := average and error < _USELESS:
        share = error / (1 + error)
        warp_into(reference, 1.0, matrix(state.warp), work, rows_from(work, SIDE))
    sample(atlas, layout, point, 1.0, reference)
    if average:
        blend(work, state.gain, _valid_part(layout, state), 1 - share, reference)
    state.gain, state.error = 1.0, share
    put(state.warp, UNIT)
    put(state.cut_at, point)
    return share


@fast_inner_kernel
def fine_template(frames: FramePair, step_warp: Matrix, history: History, patch: Floats32, spare: Floats32) -> Box:
    """Fill `patch` with the reference as it should look in this frame, and return the part that is valid."""
    reference, state = history
    state.gain *= frames.gain
    put(state.warp, product(matrix(state.warp), step_warp))
    warp_into(reference, state.gain, matrix(state.warp), patch, spare)
    return _valid_part(layout_of(frames.layouts, 0), state)


@fast_inner_kernel
def update_reference(state: State, found: Match, deformation: Matrix, noise: Noise) -> None:
    """Correct the reference's warp and gain by a match, and note how well it fitted."""
    put(state.warp, product(matrix(state.warp), added(UNIT, -1.0, deformation)))
    for k in range(4):
        state.warp_rate[k] = _RATE_KEPT * state.warp_rate[k] - _RATE_GAIN * deformation[k]
    # The regression of the residual on the template, less what the template's own noise puts into it.
    covariance = (found.image_variance - found.template_variance - found.variance + state.error * noise.variance) / 2
    step = covariance / (found.template_variance + _GAIN_NOISE * noise.variance) / 2
    state.gain *= 1 + min(max(step, -_MAX_GAIN_STEP), _MAX_GAIN_STEP)
    state.residual, state.change = found.variance, _change(found, noise, state.error)


@fast_inner_kernel
def recall_coarse(frames: FramePair, history: History, patch: Floats32) -> float:
    """Blend what is remembered of level 1 into the latest frame's `patch`. Returns its `Template.noise_share`."""
    templates, state = history
    if not state.coarse_error:
        return 0.5
    box = visible(layout_of(frames.layouts, 1), stretched(0.5, vector(state.coarse_cut_at)))
    blend(rows_from(templates, SIDE), frames.gain, box, 1 / (1 + state.coarse_error), patch)
    return float(state.coarse_error / (1 + 2 * state.coarse_error))


@fast_inner_kernel
def remember_coarse(patch: Floats32, noise_share: float, found: Match, noise: Noise, history: History) -> None:
    """Keep the template that was just matched on level 1, if its residual says that it is worth keeping."""
    templates, state = history
    error = noise_share / (1 - noise_share)
    error += _AGEING + _change(found, noise, error)
    state.coarse_error = error if error < _USELESS else 0.0
    if error < _USELESS:
        for row in range(SIDE):
            put_row(templates, SIDE + row, get_row(patch, row))


@fast_inner_kernel
def _change(found: Match, noise: Noise, error: float) -> float:
    """The residual that a template with this error does not explain, in units of one frame's noise variance."""
    per_frame = (noise.variance + _ALIASING * found.template_variance) / 2
    return max(found.variance / per_frame - _EXPLAINED * (1 + error), 0.0)


@fast_inner_kernel
def _valid_part(layout: Layout, state: State) -> Box:
    left, right, top, bottom = visible(layout, vector(state.cut_at))
    rim = int(reach(matrix(state.warp)) > _WHOLE_REACH)
    return left + rim, right - rim, top + rim, bottom - rim
