"""Compare one frame with a model: fit the light, and draw the mask."""

from dataclasses import replace

import cv2
import numpy as np

from bgsub.scene import structure
from bgsub.scene.geometry import Size, footprint, size_of, warped
from bgsub.scene.judge import noise
from bgsub.scene.judge.decision import cut, decide
from bgsub.scene.light import doubtful_area, excused, thumbnail
from bgsub.scene.model import Lighting, Model, Reading, new_revision
from bgsub.scene.planes import LARGE_SHARE, resize, square, tone, without_rim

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
    lighting = last if same_light else None
    if lighting is None:
        lighting = _fit_light(model, frame, warp, last, sensitivity)
    if warp is None:
        return _judge(frame, lighting.background, lighting, lighting.precision)
    size = size_of(frame)
    unknown = _unknown_ground(model, warp, size)
    background = warped(lighting.background, warp, size)
    for plane, own in zip(background, frame, strict=True):  # new ground is background
        cv2.copyTo(own, unknown, plane)
    precision = warped(lighting.precision, warp, size, method=cv2.INTER_NEAREST)
    is_shaken = not model.is_canvas  # a canvas's noise already allows for the warp's errors
    reading = _judge(frame, background, lighting, precision, warp, is_shaken)
    return replace(reading, unknown=unknown, is_moving=model.is_canvas)


def _unknown_ground(model: Model, warp: np.ndarray, size: Size) -> np.ndarray:
    """1 where a frame shows what the model does not, with a margin.

    The margin is for the dark rim that many cameras have, which stays put as the scene moves.
    """
    if model.known is None:
        return 1 - cv2.erode(footprint(warp, size_of(model.noise), size), square(3))
    return 1 - without_rim(warped(model.known, warp, size, 0, cv2.INTER_NEAREST))


def _judge(
    frame: np.ndarray,
    background: np.ndarray,
    lighting: Lighting,
    precision: np.ndarray,
    warp: np.ndarray | None = None,
    is_shaken: bool = False,
) -> Reading:
    expected = background
    if lighting.doubtful is not None:
        doubtful = warped(lighting.doubtful, warp, size_of(frame))
        expected = excused(frame, background, doubtful)
    confidence = decide(frame, expected, precision, lighting.tone, lighting.sensitivity, is_shaken)
    return Reading(frame, background, lighting, warp, confidence, cut(confidence))


def light(model: Model, coefficients: np.ndarray, sensitivity: float = 1) -> Lighting:
    """The model's background and noise in the light that these coefficients describe."""
    background, gain = model.subspace.render(coefficients)
    levels = tone(background[0])
    variances = model.noise
    if model.is_canvas:
        variances = noise.with_misregistration(variances, background)
    precision = noise.precision(variances, levels)
    doubtful = doubtful_area(model.subspace.plate, background, gain)
    return Lighting(
        coefficients, background, precision, doubtful, levels, sensitivity, new_revision()
    )


def empty_reading(model: Model, lighting: Lighting | None = None) -> Reading:
    """The reading of the empty scene, in the plate's own light unless another is given."""
    lighting = lighting or light(model, model.subspace.neutral)
    return unjudged(lighting.background, lighting.background, lighting)


def unjudged(frame: np.ndarray, background: np.ndarray, lighting: Lighting) -> Reading:
    """The reading of a frame that cannot be compared with the model."""
    nothing = np.zeros(frame.shape[1:], np.uint8)
    return Reading(frame, background, lighting, None, nothing, nothing, judged=False)


def _fit_light(
    model: Model,
    frame: np.ndarray,
    warp: np.ndarray | None,
    last: Lighting | None,
    sensitivity: float,
) -> Lighting:
    """The lighting for this frame, which is the `last` one itself if little has changed."""
    scene = size_of(model.noise)
    back = None if warp is None else np.linalg.inv(warp)
    placed = warped(frame, back, scene)
    trust = model.trust(placed)
    if back is not None and model.known is not None:
        shown = footprint(back, size_of(frame), scene) & model.known
        trust = structure.trust_within(trust, shown)
    guess = last.coefficients if last else None
    coefficients = model.subspace.fit(thumbnail(placed), trust, guess)
    if last and model.subspace.distance(coefficients, last.coefficients) < REDRAW_LEVELS:
        return last
    return light(model, coefficients, sensitivity)


def is_unexplained(reading: Reading) -> bool:
    """Whether a large mask lies on a scene that is still in sight.

    A thing hides the edges behind it. Glare, fog or a wrong fit of the light leave them in place.
    """
    if cv2.countNonZero(reading.mask) < LARGE_SHARE * reading.mask.size:
        return False
    seen, known = (structure.signature(one[0]) for one in (reading.frame, reading.background))
    edges = structure.agreement(known, known)
    covered = np.square(resize(reading.mask, size_of(edges)) / 255)
    edges_covered = np.vdot(covered, edges)
    edges_kept = np.vdot(covered, structure.agreement(seen, known))
    return bool(2 * edges_kept > edges_covered + 1)
