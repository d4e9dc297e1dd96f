"""How the notebooks show pictures."""

import io

import matplotlib.pyplot as plt
import numpy as np
from IPython.display import Image, display


def show(pictures: dict[str, np.ndarray]) -> None:
    """Grey or RGB pictures from 0 to 255 in a row, under their titles. JPEG keeps them small."""
    count = len(pictures)
    figure, plots = plt.subplots(1, count, figsize=(3.2 * count, 2.2), layout="constrained")
    for plot, (title, picture) in zip(plots, pictures.items(), strict=True):
        plot.imshow(picture, cmap="gray", vmin=0, vmax=255)
        plot.set_title(title)
        plot.axis("off")
    jpeg = io.BytesIO()
    figure.savefig(jpeg, format="jpeg", dpi=90)
    plt.close(figure)
    display(Image(jpeg.getvalue()))
