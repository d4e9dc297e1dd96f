"""Compare one frame with a model: align it, fit the light, and draw the mask."""

from collections.abc import Callable

import numpy as np

from bgsub.scene import highlights
from bgsub.scene.align import known_area, warped
from bgsub.scene.judge import evidence
from bgsub.scene.judge.shapes import segment
from bgsub.scene.light import is_blank, thumbnail
from bgsub.scene.model import Lighting, Model, Reading
from bgsub.scene.planes import size_of, tone

REDRAW_LEVELS = 1.5  # the background is redrawn only when some part would change by more


def read(
    model: Model,
    frame: np.ndarray,
    last: Lighting | None = None,
    sensitivity: float = 1,
    same_light: Callable[[np.ndarray], bool] = lambda small: False,
) -> Reading:
    """Judge a frame.

    `last` is this model's lighting for the frame before. `same_light` is given the frame's
    thumbnail, and says whether that lighting can be kept without a new fit.
    """
    small = thumbnail(frame)
    if is_blank(small):
        return empty_reading(model, last or light(model, model.subspace.neutral, sensitivity))
    warp = model.aligner.find(frame[0])
    if last and same_light(small):
        lighting = last
    else:
        placed = warped(frame, warp, back=True)
        small = small if warp is None else thumbnail(placed)
        lighting = _fit_light(model, small, model.trust(placed), last, sensitivity)
    weights = warped(lighting.weights, warp)
    if warp is not None:
        weights *= known_area(warp, size_of(frame))
    background = warped(lighting.background, warp)
    if lighting.doubtful is not None:
        background = highlights.excused(frame, background, warped(lighting.doubtful, warp))
    return Reading(frame, lighting, warp, segment(frame, background, weights, lighting.tone))


def light(model: Model, coefficients: np.ndarray, sensitivity: float = 1) -> Lighting:
    """The model's background and thresholds in the light that these coefficients describe."""
    background, gain = model.subspace.render(coefficients)
    levels = tone(background[0])
    weights = evidence.weights(model.noise, background, levels, sensitivity)
    faint = evidence.faint_weight(model.noise, background, levels, sensitivity)
    doubtful = highlights.doubtful_area(model.subspace.plate, background, gain)
    return Lighting(coefficients, background, weights, faint, doubtful, levels)


def empty_reading(model: Model, lighting: Lighting | None = None) -> Reading:
    """The reading of the empty scene, in the plate's own light unless another is given."""
    lighting = lighting or light(model, model.subspace.neutral)
    empty = np.zeros_like(model.noise[0], np.uint8)
    return Reading(lighting.background, lighting, None, empty, judged=False)


def _fit_light(
    model: Model, small: np.ndarray, trust: np.ndarray, last: Lighting | None, sensitivity: float
) -> Lighting:
    coefficients = model.subspace.fit(small, trust, last.coefficients if last else None)
    if last and model.subspace.distance(coefficients, last.coefficients) < REDRAW_LEVELS:
        return last
    return light(model, coefficients, sensitivity)
