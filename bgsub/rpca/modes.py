"""The automatic mode: an exact split where there is one, or else one that allows for noise."""

import math

from bgsub.rpca.evidence import lack_of_evidence
from bgsub.rpca.exact.search import exact_split
from bgsub.rpca.noisy.levels import repeats_values
from bgsub.rpca.noisy.search import NoisySearch
from bgsub.rpca.noisy.varying import VaryingPart
from bgsub.rpca.problem import Problem, Split


def automatic_split(problem: Problem, noise: float | None) -> Split:
    """`noise` is None if it is not known."""
    split = _best_split(problem, noise)
    return split._replace(doubt=split.doubt or lack_of_evidence(problem, split))


def _best_split(problem: Problem, noise: float | None) -> Split:
    if noise == 0 and (exact := exact_split(problem, gives_up=False)):
        return exact
    is_rounded = repeats_values(problem.sample(1).with_gaps())
    if noise is None and not is_rounded and (exact := exact_split(problem, gives_up=True)):
        return exact
    varying = VaryingPart(problem)
    search = NoisySearch(varying.problem, noise or None)
    if noise is None and is_rounded:
        # A codec repeats whole blocks, so video can split exactly by accident, at a high rank.
        most_rank = search.steady.rank + 1 if search.steady else math.inf
        if exact := exact_split(problem, gives_up=True, most_rank=most_rank):
            return exact
    return varying.widened(search.split())
