"""The Laplace approximation of an image alignment (the drift paper's section 2.4), made safe against image noise."""

import numpy as np

from ..arrays import Floats

MIN_SIGNAL = 0.3
"""The share of the information about a motion that must be signal for that motion to count as measured."""


class Curvature:
    """The Hessian of a sum of squares, split into what the scene gives and what noise only seems to give.

    Noise has gradients, even on a blank wall, and J'J takes them for information. The two images' noise is
    independent, so the product of one image's Jacobian with the other's keeps the signal alone.

    Args:
        own: J'J.
        shared: The same product, with one factor from each image.
        unknown: The diagonal covariance that a motion gets when it is not measured.
    """

    def __init__(self, own: Floats, shared: Floats, unknown: Floats) -> None:
        self._unknown = unknown.diagonal()
        whiten = np.linalg.inv(np.linalg.cholesky(own + np.diag(1e-6 * own.diagonal() + 1 / self._unknown)))
        signal, directions = np.linalg.eigh(whiten @ (shared + shared.T) @ whiten.T / 2)
        self.axes = whiten.T @ directions
        """Columns: independent motions, each one standard deviation long by J'J."""
        self._is_measured, self._signal = signal > MIN_SIGNAL, np.clip(signal, MIN_SIGNAL, 1.0)

    @property
    def unmeasured(self) -> int:
        """How many independent motions the images cannot show."""
        return int(np.count_nonzero(~self._is_measured))

    def step(self, pull: Floats) -> Floats:
        """Newton's step for a negative gradient. It is at most twice as long as Gauss-Newton's."""
        return self.axes @ (pull @ self.axes / np.maximum(self._signal, 0.5))

    def covariance(self, residual_variance: float) -> Floats:
        """`residual_variance * inv(J'J)` where the images are all signal, more where not, and vast where unmeasured."""
        vast = 1 / np.sum(self.axes**2 / self._unknown[:, None], axis=0)
        variances = np.where(self._is_measured, np.minimum(residual_variance / self._signal**2, vast), vast)
        return (self.axes * variances) @ self.axes.T
