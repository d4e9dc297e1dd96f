"""Compare one frame with a model: fit the light, and draw the mask."""

from dataclasses import replace

import cv2
import numpy as np

from bgsub.geometry.sizes import size_of
from bgsub.geometry.warps import footprint, warped
from bgsub.scene import highlights
from bgsub.scene.judge import noise
from bgsub.scene.judge.decision import cut, decide
from bgsub.scene.light import thumbnail
from bgsub.scene.model import Lighting, Model, Reading
from bgsub.scene.planes import resize, square, tone, without_rim

REDRAW_LEVELS = 1.5  # the background is redrawn only when some part would change by more


def read(
    model: Model,
    frame: np.ndarray,
    warp: np.ndarray | None,
    last: Lighting | None = None,
    sensitivity: float = 1,
    same_light: bool = False,
) -> Reading:
    """Judge a frame, to which `warp` leads from the scene.

    `last` is this model's lighting for the frame before. With the `same_light`, it is kept without
    a new fit.
    """
    if warp is None:
        if not (last and same_light):
            last = _fit_light(model, thumbnail(frame), model.trust(frame), last, sensitivity)
        lighting = last
        return _judge(
            frame, lighting.background, lighting, lighting.precision, None, is_shaken=False
        )
    size = size_of(frame)
    scene = size_of(model.noise)
    seen = (
        footprint(warp, scene, size)
        if model.known is None
        else warped(model.known, warp, size, 0, cv2.INTER_NEAREST)
    )
    # Many cameras have a dark rim, which stays in the frame as the scene moves.
    unknown = 1 - (cv2.erode(seen, square(3)) if model.known is None else without_rim(seen))
    if last and same_light:
        lighting = last
    else:
        back = np.linalg.inv(warp)
        placed = warped(frame, back, scene)
        trust = model.trust(placed)
        if model.known is not None:
            trust *= (
                resize(
                    (footprint(back, size, scene) & model.known).astype(np.float32), size_of(trust)
                )
                > 0.9
            )
        lighting = _fit_light(model, thumbnail(placed), trust, last, sensitivity)
    background = warped(lighting.background, warp, size)
    for plane, own in zip(background, frame, strict=True):  # new ground is background
        cv2.copyTo(own, unknown, plane)
    reading = _judge(
        frame,
        background,
        lighting,
        warped(lighting.precision, warp, size, method=cv2.INTER_NEAREST),
        warp,
        is_shaken=model.known is None,  # a canvas has this in its noise
    )
    return replace(reading, unknown=unknown, is_moving=model.known is not None)


def _judge(
    frame: np.ndarray,
    background: np.ndarray,
    lighting: Lighting,
    precision: np.ndarray,
    warp: np.ndarray | None,
    is_shaken: bool,
) -> Reading:
    expected = background
    if lighting.doubtful is not None:
        expected = highlights.excused(
            frame, background, warped(lighting.doubtful, warp, size_of(frame))
        )
    confidence = decide(frame, expected, precision, lighting.tone, lighting.sensitivity, is_shaken)
    return Reading(frame, background, lighting, warp, confidence, cut(confidence))


def light(model: Model, coefficients: np.ndarray, sensitivity: float = 1) -> Lighting:
    """The model's background and noise in the light that these coefficients describe."""
    background, gain = model.subspace.render(coefficients)
    levels = tone(background[0])
    variances = model.noise
    if model.known is not None:
        variances = noise.with_misregistration(variances, background)
    precision = noise.precision(variances, levels)
    doubtful = highlights.doubtful_area(model.subspace.plate, background, gain)
    return Lighting(coefficients, background, precision, doubtful, levels, sensitivity)


def empty_reading(model: Model, lighting: Lighting | None = None) -> Reading:
    """The reading of the empty scene, in the plate's own light unless another is given."""
    lighting = lighting or light(model, model.subspace.neutral)
    return unjudged(lighting.background, lighting.background, lighting)


def unjudged(frame: np.ndarray, background: np.ndarray, lighting: Lighting) -> Reading:
    """The reading of a frame that cannot be compared with the model."""
    nothing = np.zeros(frame.shape[1:], np.uint8)
    return Reading(frame, background, lighting, None, nothing, nothing, judged=False)


def _fit_light(
    model: Model, small: np.ndarray, trust: np.ndarray, last: Lighting | None, sensitivity: float
) -> Lighting:
    coefficients = model.subspace.fit(small, trust, last.coefficients if last else None)
    if last and model.subspace.distance(coefficients, last.coefficients) < REDRAW_LEVELS:
        return last
    return light(model, coefficients, sensitivity)
