"""Draw the manual's pictures from the synthetic clip: python -m videos.figures"""

import tempfile
from contextlib import closing
from itertools import islice
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import bgsub
from benchmarks.common import bgr_frames
from bgsub.pipeline.analysis.analysis import Analysis
from bgsub.runtime.progress import silent
from videos import traffic
from videos.make import HERE, RATE, encode

VIDEO = HERE / "courtyard.mp4"
PICTURES = HERE.parent / "docs/pictures"
STAGES_FRAME = 62  # two people are in view


def write_gif(name: str, video: Path, frames: range, width: int, rate: float) -> None:
    panels = np.array(list(islice(bgr_frames(video), frames.start, frames.stop, frames.step)))
    palette = "hqdn3d,split[a][b];[a]palettegen=96[p];[b][p]paletteuse=dither=none"
    filters = f"-vf scale={width}:-1,{palette}"
    encode(PICTURES / name, panels[..., ::-1].copy(), filters, rate / frames.step)


def draw_demo() -> None:
    with tempfile.TemporaryDirectory() as folder:
        bgsub.separate(VIDEO, folder, outputs="preview")
        write_gif("demo.gif", Path(folder, "preview.mp4"), range(0, 130, 3), 768, RATE)


def draw_synopsis() -> None:
    """Of ten minutes in the courtyard."""
    with tempfile.TemporaryDirectory() as folder:
        video = traffic.film(Path(folder, "in.mp4"), traffic.passers_by(600, mean_wait=70), 600)
        bgsub.separate(video, folder, outputs="synopsis", clock="2026-03-14T18:00:00")
        write_gif("synopsis.gif", Path(folder, "synopsis.mp4"), range(10, 80, 2), 384, traffic.RATE)


def draw_stages() -> None:
    analysed = Analysis(VIDEO, bgsub.Settings(), draws_background=True, progress=silent)
    with closing(analysed):
        result = next(islice(analysed.results, STAGES_FRAME, None))
    reading = result.reading
    difference = reading.frame - reading.background
    stages = {  # each with the value that is shown as white
        "1. The frame": (result.image, 255),
        "2. L, in this frame's light": (result.background, 255),
        "3. Their difference": (np.abs(difference).sum(axis=0), 100),
        "4. The noise in luma": (1 / reading.lighting.precision[0], 15),
        "5. The confidence": (reading.confidence, 255),
        "6. The mask": (result.mask, 255),
    }
    figure, plots = plt.subplots(2, 3, figsize=(9, 3.9), layout="constrained")
    for plot, (title, (picture, white)) in zip(plots.flat, stages.items(), strict=True):
        plot.imshow(picture, cmap="gray", vmin=0, vmax=white)
        plot.set_title(title, fontsize=10)
        plot.axis("off")
    figure.savefig(PICTURES / "stages.jpg", dpi=100)


if __name__ == "__main__":
    draw_demo()
    draw_synopsis()
    draw_stages()
