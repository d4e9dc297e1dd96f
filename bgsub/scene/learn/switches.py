"""Find, among a stretch's samples, what a switch of the light changed beyond a smooth gain.

Lamps, and the walls beside them, change so much that S takes them and L never learns them. But
unlike a thing, they change just as the brightness jumps, and hold still until it jumps again.
A spell is the run of samples between two jumps.
"""

from itertools import pairwise

import numpy as np

from bgsub.scene.learn.samples import Pictures
from bgsub.scene.light import is_switch
from bgsub.scene.planes import alike, contrast

FEWEST_IN_SPELL = 4  # fewer samples between two jumps show only the camera's exposure adapting
STILL_SHARE = 0.7  # of a spell's samples show a lit spot unchanged; in the rest, someone may pass
USUAL_SAMPLES = 6  # about this many give a spell's usual look
WEIGHT_STEP = 1.0  # between two spells, if the solver tells them apart; its weights have size 1


def uncover_light(
    covered: np.ndarray, unlit: Pictures, gains: np.ndarray, weights: np.ndarray
) -> None:
    """Clear such pixels in `covered`. `gains` and the solver's `weights` are each sample's."""
    jumps = [index for index, pair in enumerate(pairwise(gains), 1) if is_switch(*pair)]
    spells = [range(*ends) for ends in pairwise([0, *jumps, len(gains)])]
    for early, late in pairwise(spell for spell in spells if len(spell) >= FEWEST_IN_SPELL):
        step = weights[early].mean(axis=0) - weights[late].mean(axis=0)
        if np.linalg.norm(step) > WEIGHT_STEP:
            _uncover(covered, unlit, late, covered[early[-1]] == 0)
            _uncover(covered, unlit, early[::-1], covered[late[0]] == 0)


def _uncover(covered: np.ndarray, unlit: Pictures, spell: range, clear_across: np.ndarray) -> None:
    """Uncover what holds still during a spell, and was not covered just across the switch.

    `spell` is in order of distance from the switch.
    """
    some = spell[:: 1 + len(spell) // USUAL_SAMPLES]
    usual = np.median([unlit[index] for index in some], axis=0)
    level = contrast(usual)
    same = np.array([alike(unlit[index], usual, level) for index in spell])
    light = clear_across & (same.mean(axis=0) >= STILL_SHARE)
    covered[spell] = np.where(same & light, 0, covered[spell])
