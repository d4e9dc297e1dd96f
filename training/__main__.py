"""Make the mask stage's weights from generated footage: `python -m training`."""

import argparse
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import torch
from tqdm import tqdm

from bgsub.scene.judge.network import PLANES
from training.examples import Lesson, lessons, use_one_thread
from training.fitting import fit
from training.network import Network, export

WEIGHTS = Path(__file__).parents[1] / "bgsub" / "scene" / "judge" / "weights.onnx"


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--groups", type=int, default=200, help="of 16 clips, and 17 MB, each")
    parser.add_argument("--steps", type=int, default=36_000)
    parser.add_argument("--output", type=Path, default=WEIGHTS)
    options = parser.parse_args(arguments)

    material = _generated(options.seed, options.groups)
    use_one_thread()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)  # dead channels would slow it several times over
    torch.manual_seed(options.seed)
    network = Network(PLANES)
    with tqdm(total=options.steps, desc="fitting", mininterval=5) as bar:

        def report(step: int, loss: float) -> None:
            bar.set_postfix(loss=loss, refresh=False)
            bar.update()

        fit(network, material, options.steps, np.random.default_rng(options.seed), report)
    export(network, PLANES, options.output)


def _generated(seed: int, groups: int) -> list[Lesson]:
    with get_context("spawn").Pool(initializer=use_one_thread) as pool:
        made = pool.imap(partial(lessons, seed), range(groups))
        return [lesson for group in tqdm(made, "generating", groups) for lesson in group]


if __name__ == "__main__":
    main()
