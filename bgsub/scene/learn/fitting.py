"""Learn a model from samples spread over a stretch of a recording."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import cv2
import numpy as np

from bgsub.scene import structure
from bgsub.scene.geometry import footprint, size_of, warped
from bgsub.scene.judge import noise
from bgsub.scene.judge.decision import cut, decide, with_doubts
from bgsub.scene.learn import lowrank
from bgsub.scene.learn.samples import Pictures, Samples, packed
from bgsub.scene.learn.sparse import sparse_part
from bgsub.scene.learn.start import steadiest_picture, without_ghosts, without_specks
from bgsub.scene.light import Subspace, restore, thumbnail
from bgsub.scene.model import NOISE_PLANES, Model
from bgsub.scene.planes import (
    OBJECT_MARGIN,
    SAME_GAIN,
    SURROUND,
    as_mask,
    disc,
    resize,
    square,
    tone,
)

# Gives a remembered background of the view that a picture shows, or else that very picture.
Recall = Callable[[np.ndarray], np.ndarray]

ROUNDS = 2  # of S and L at the working size; a slow thing leaves the plate only in the second
NOISE_SAMPLES = 48  # pooled over a window, these give each variance to a few percent
MOST_THREADS = 2  # each needs a network of its own, and more would wait for the lock


class Digest(NamedTuple):
    """The small forms of a sample, which are needed several times."""

    signature: np.ndarray
    thumbnail: np.ndarray


class PartialViews(NamedTuple):
    """What is known of samples that are already aligned, and each show a part of the scene."""

    seen: np.ndarray  # a plane of 0 and 1 for each
    mosaic: np.ndarray  # a rough picture of the whole


class _Normalised(NamedTuple):
    """The samples, brought to one reference picture's position and light."""

    pictures: Samples
    trust: np.ndarray  # for each block of each sample, that it shows the reference
    lights: np.ndarray  # each sample's coefficients of light, which were divided out
    shakes: bool  # most samples had to be aligned


def recall_nothing(picture: np.ndarray) -> np.ndarray:
    return picture


def fit_model(
    samples: Pictures,
    start: np.ndarray | None = None,
    recall: Recall = recall_nothing,
    partial_views: PartialViews | None = None,
    threads: int = 1,
) -> tuple[Model, lowrank.SolverSummary]:
    """Learn a model from samples, and return it with the solver's summary.

    `start` is a background already known. Without it, one is found in the samples. The model does
    not depend on the `threads`.
    """
    seen = partial_views.seen if partial_views else None
    digests = [_digest_of(sample) for sample in samples]
    first = _first_picture(samples, digests, partial_views) if start is None else start
    recalled = recall(first)
    is_known = start is not None or recalled is not first
    normal = _normalise(samples, digests, recalled, seen)
    gains = normal.lights[:, 0].tolist()
    split = lowrank.split(
        normal.pictures, recalled, normal.trust, is_known, seen, normal.shakes, gains
    )
    weights = split.weights
    missing = np.uint8(0) if seen is None else as_mask(1 - seen)

    # The small copies' S has large things whole, even where they linger and pass for unrest here.
    coarse = as_mask(resize(split.covered, size_of(recalled)) > 0)
    large = coarse | missing
    subspace = _first_subspace(normal.pictures, recalled, weights, large)
    for _ in range(ROUNDS):
        sparse = sparse_part(_residuals(normal, subspace, weights), subspace.plate, seen)
        if is_known:  # what every sample shows has changed since, as when a stone was moved
            sparse[:, np.count_nonzero(sparse, axis=0) > (1 - lowrank.LEAST_SEEN) * len(sparse)] = 0
        subspace = lowrank.lift(normal.pictures, recalled, weights, sparse | large)

    # Parallax travels just as things do. So under a moving camera, it takes the network to keep
    # them out of the noise.
    things = _with_margin_in_time(sparse) if seen is None else np.zeros_like(sparse)
    variances = _noise(normal, subspace, weights, things | large)
    if seen is not None:
        variances = noise.with_misregistration(variances, subspace.plate)
    elif not normal.shakes:  # under shake, every edge is a restless spot
        variances = noise.without_spots(variances)
    levels = tone(recalled[0])
    precision = noise.precision(variances, levels)

    def add_things_in(index: int) -> None:
        background = _background(subspace, weights[index])
        confidence = decide(normal.pictures[index], background, precision, levels)
        things[index] |= _outlined(confidence, coarse[index])

    # Only the network runs for long without the interpreter's lock, so only this step is shared.
    _share_out(add_things_in, len(things), min(threads, MOST_THREADS))

    things |= missing
    subspace = lowrank.lift(normal.pictures, recalled, weights, sparse | things)
    variances = _noise(normal, subspace, weights, things)
    ground = None if seen is None else seen.max(axis=0)
    return Model(_relit(subspace, weights, normal.lights), variances, ground), split.summary


def _share_out(work: Callable[[int], None], count: int, threads: int) -> None:
    """Call `work` on each index below `count`, in so many `threads`, of which this is one."""

    def work_from(first: int) -> None:
        for index in range(first, count, threads):
            work(index)

    with ThreadPoolExecutor(threads, "bgsub-fit") as pool:
        others = pool.map(work_from, range(1, threads))
        work_from(0)
        list(others)  # for their errors


def _with_margin_in_time(sparse: np.ndarray) -> np.ndarray:
    """S with a margin in time: a thing that lingers drops under D's threshold now and then."""
    in_time = sparse.reshape(len(sparse), -1)
    return cv2.dilate(in_time, np.ones((3, 1), np.uint8)).reshape(sparse.shape)


def _first_subspace(
    samples: Pictures, start: np.ndarray, weights: np.ndarray, large: np.ndarray
) -> Subspace:
    """The start with the components. A mean would already hold small things' paths."""
    if not weights.size:
        return Subspace(start)
    lifted = lowrank.lift(samples, start, weights, large)
    # The start may show a lamp on in one part and off in another, which is within their reach.
    reach = np.tensordot(np.ptp(weights, axis=0), np.abs(lifted.basis), 1)
    return Subspace(start + np.clip(lifted.plate - start, -reach, reach), lifted.basis)


def _background(subspace: Subspace, weights: np.ndarray) -> np.ndarray:
    """The background of a normalised sample that has these weights of the components."""
    if not len(weights):
        return subspace.plate
    return subspace.plate + np.tensordot(weights, subspace.basis, 1)


def _residuals(
    normal: _Normalised, subspace: Subspace, weights: np.ndarray
) -> Iterator[np.ndarray]:
    for sample, own in zip(normal.pictures, weights, strict=True):
        sample -= _background(subspace, own)
        yield sample


def _noise(
    normal: _Normalised, subspace: Subspace, weights: np.ndarray, covered: np.ndarray
) -> np.ndarray:
    """The variances, from what is not `covered` in the samples."""
    samples = normal.pictures
    picks = range(0, len(samples), math.ceil(len(samples) / NOISE_SAMPLES))
    clear = covered[picks] == 0
    total = np.zeros((NOISE_PLANES, *clear.shape[1:]), np.float32)
    uncovered = np.zeros_like(total)
    for index, is_clear in zip(picks, clear, strict=True):
        residual = samples[index] - _background(subspace, weights[index])
        # In the frame's own levels: dividing by a low gain has magnified the noise.
        residual *= float(normal.lights[index, 0])
        energy = noise.energies(residual)
        total += energy
        uncovered += energy * is_clear
    variances = noise.pooled(uncovered, clear.sum(axis=0, dtype=np.float32))
    return noise.with_gusts(variances, total / len(picks))


def _digest_of(frame: np.ndarray) -> Digest:
    return Digest(structure.signature(frame[0]), thumbnail(frame))


def _first_picture(
    samples: Pictures, digests: list[Digest], partial_views: PartialViews | None
) -> np.ndarray:
    if partial_views:
        seen = partial_views.seen
        reference = partial_views.mosaic
    else:
        seen = None
        reference = samples[structure.most_typical([one.signature for one in digests])]
    unlit = _normalise(samples, digests, reference, seen).pictures
    steadiest = steadiest_picture(unlit, seen)
    return without_specks(without_ghosts(steadiest, unlit, seen), unlit)


def _relit(subspace: Subspace, weights: np.ndarray, lights: np.ndarray) -> Subspace:
    """The subspace with its components lit as the samples were.

    Components were learnt with the gain divided out, but L adds them after the gain.
    """
    basis = subspace.basis.copy()
    for component, shares in zip(basis, np.square(weights.T), strict=True):
        component *= subspace.gain(np.average(lights, axis=0, weights=shares))
    return Subspace(subspace.plate, basis)


def _outlined(confidence: np.ndarray, coarse: np.ndarray) -> np.ndarray:
    """What the network adds to S: whole things, and the `coarse` S beside them, as of shadows."""
    mask = with_doubts(cut(confidence), confidence)
    near = cv2.dilate(mask, square(SURROUND))
    return cv2.dilate(mask, disc(OBJECT_MARGIN)) | (near & coarse)


def _normalise(
    samples: Pictures, digests: list[Digest], reference: np.ndarray, seen: np.ndarray | None
) -> _Normalised:
    """Bring the samples to the `reference`'s position and light.

    Samples that come with what is `seen` in each are already aligned.
    """
    model = Model.of_picture(reference)
    light = None
    pictures = []
    trusts = []
    lights = []
    moved = 0
    for index, (sample, digest) in enumerate(zip(samples, digests, strict=True)):
        frame = sample
        shown = None if seen is None else seen[index]
        if seen is None and (warp := model.aligner.find(sample[0])) is not None:
            back = np.linalg.inv(warp)
            frame = warped(sample, back)
            shown = footprint(back, size_of(frame), size_of(frame))
            moved += 1
        signature, small = digest if frame is sample else _digest_of(frame)
        trust = structure.trust(signature, model.signature)
        if seen is not None:
            trust = structure.trust_within(trust, seen[index])
        light = model.subspace.fit(small, trust, light)
        unlit = model.subspace.unlit(frame, light)
        if light[0] > 1 + SAME_GAIN:
            restore(unlit, frame, reference)
        if shown is not None:  # a warp smears the frame's rim over what it does not show
            np.copyto(unlit, reference, where=shown == 0)
        pictures.append(packed(unlit))
        trusts.append(trust)
        lights.append(light)
    shakes = 2 * moved > len(samples)
    return _Normalised(Samples(pictures), np.stack(trusts), np.stack(lights), shakes)
