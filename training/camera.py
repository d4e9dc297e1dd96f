"""What a lens, a sensor and a codec do to a scene."""

import subprocess

import cv2
import imageio_ffmpeg
import numpy as np

from training.textures import SIDE, Random, blurred, spread


class Camera:
    def __init__(self, random: Random):
        self._random = random
        self._softness = spread(random, 0.25, 1.2)
        self._sharpening = random.choice([0, 0, random.uniform(0.2, 1.2)])
        self._bleeding = spread(random, 0.2, 2.2)  # analogue video smears chroma sideways
        self._noise = spread(random, 0.3, 7)
        self._grain = random.choice([0, random.uniform(0.4, 1)])
        self._chroma_noise = random.uniform(0, 1)
        self._exposure = spread(random, 0.6, 1.4)
        self._saturation = 0 if random.random() < 0.3 else random.uniform(0.5, 1.2)
        self._contrast = 1 if random.random() < 0.65 else spread(random, 0.18, 0.9)
        self.haze = (1 - self._contrast) * random.uniform(0, 230)
        self._noise *= self._contrast**0.7

    def film(self, scene: np.ndarray) -> np.ndarray:
        """8-bit RGB."""
        picture = np.minimum(blurred(scene, self._softness) * self._exposure, 255)
        luma, red, blue = cv2.split(cv2.cvtColor(picture, cv2.COLOR_RGB2YCrCb))
        if self._sharpening:
            luma += float(self._sharpening) * (luma - blurred(luma, 1.2))
        planes = [luma * self._contrast + self.haze + self._new_noise()]
        for chroma in (red, blue):
            chroma = cv2.GaussianBlur(chroma, (0, 0), self._bleeding, sigmaY=0.5) * self._contrast
            chroma += self._chroma_noise * self._new_noise()
            planes.append(chroma * self._saturation)
        picture = cv2.cvtColor(cv2.merge(planes), cv2.COLOR_YCrCb2RGB)
        return cv2.convertScaleAbs(np.maximum(picture, 0))

    def _new_noise(self) -> np.ndarray:
        noise = self._random.standard_normal((SIDE, SIDE), np.float32)
        return blurred(noise, self._grain) * float(self._noise * (1 + self._grain))


def compressed(frames: np.ndarray, quality: int, key_interval: int) -> np.ndarray:
    """RGB frames after H.264 at this constant rate factor, with so many frames to a key frame."""
    ffmpeg = [imageio_ffmpeg.get_ffmpeg_exe(), "-v", "error", "-threads", "1"]
    raw = ["-f", "rawvideo", "-pix_fmt", "rgb24", "-s", f"{SIDE}x{SIDE}"]
    codec = ["-c:v", "libx264", "-preset", "veryfast", "-crf", str(quality), "-threads", "1"]
    codec += ["-g", str(key_interval)]
    encode = [*ffmpeg, *raw, "-i", "-", *codec, "-pix_fmt", "yuv420p", "-f", "h264", "-"]
    decode = [*ffmpeg, "-f", "h264", "-i", "-", *raw, "-"]
    data = frames.tobytes()
    for command in (encode, decode):
        data = subprocess.run(command, input=data, stdout=subprocess.PIPE, check=True).stdout
    return np.frombuffer(data, np.uint8).reshape(frames.shape)
