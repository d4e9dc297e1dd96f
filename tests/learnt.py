"""Learn each model once, however many tests need it. Learning is most of a short run."""

import hashlib

from bgsub.scene.learn.fitting import fit_model, recall_nothing

_known = {}  # by the samples' digest: the first picture, and what `fit_model` returned


def fit_once(samples, start=None, recall=recall_nothing, threads=1):
    """`fit_model`, whose answer is kept if it depends on the samples alone."""
    if start is not None:
        return fit_model(samples, start, recall, threads=threads)
    key = _digest(samples)
    if key in _known:
        first, fitted = _known[key]
        if recall(first) is first:
            return fitted
    unrecalled = []

    def watched_recall(first):
        recalled = recall(first)
        if recalled is first:
            unrecalled.append(first)
        return recalled

    fitted = fit_model(samples, None, watched_recall, threads=threads)
    if unrecalled:
        _known[key] = unrecalled[0], fitted
    return fitted


def _digest(samples):
    digest = hashlib.sha1(repr(samples[0].shape).encode())
    for sample in samples:
        digest.update(sample)
    return digest.digest()
