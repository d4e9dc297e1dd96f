"""Draw the synthetic clip and its true masks: python -m videos.make"""

import subprocess
from pathlib import Path

import imageio_ffmpeg
import numpy as np

from videos.scenery import Walker, courtyard, filmed, stage

HERE = Path(__file__).parent
SEED = 7
SIZE = 384, 216
FRAMES = 300
RATE = 20
WALKERS = (
    Walker([(10, -0.1), (110, 1.1)], feet=0.95, height=0.52),
    Walker([(25, 1.1), (120, -0.1)], feet=0.66, height=0.27, shirt=(235, 200, 40)),
    Walker([(175, 1.1), (215, 0.55), (265, 0.55), (299, 0.1)], 0.82, 0.42, (20, 130, 90)),
)


def encode(path: Path, frames: np.ndarray, options: str, rate: float = RATE) -> None:
    layout = "rgb24" if frames.ndim == 4 else "gray"
    size = "{}x{}".format(*frames.shape[2:0:-1])
    command = [imageio_ffmpeg.get_ffmpeg_exe(), "-v", "error", "-y", "-f", "rawvideo"]
    command += ["-pix_fmt", layout, "-s", size, "-r", str(rate), "-i", "-", *options.split()]
    subprocess.run([*command, f"file:{path}"], input=frames.tobytes(), check=True)


def main() -> None:
    clip, labels = stage(courtyard(SIZE, SEED), WALKERS, FRAMES)
    # A cloud slowly dims one side more than the other, and then the sun breaks through.
    cloud = np.interp(np.arange(FRAMES), [0, 200, 235, 245], [0, 1, 1, 0])
    clip *= (1 - np.outer(cloud, np.linspace(0.12, 0.3, SIZE[0])))[:, None, :, None]
    video = HERE / "courtyard.mp4"
    encode(video, filmed(clip, 3, SEED), "-c:v libx264 -crf 20 -pix_fmt yuv420p")
    encode(HERE / "courtyard-truth.mkv", labels, "-c:v ffv1")


if __name__ == "__main__":
    main()
