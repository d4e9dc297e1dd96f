import cv2
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

import bgsub
from bgsub.media.images import read_image
from tests.helpers import crossing, ffmpeg

pytestmark = pytest.mark.usefixtures("shared_start")

RGB = crossing()[0][20:32]
GREY = RGB[..., 1]
DEEP = RGB * np.uint16(257)
RAMP = np.tile(np.arange(256, dtype=np.uint16), (3, 1))
CMYK = np.concatenate([255 - RGB, np.zeros_like(RGB[..., :1])], axis=3)
YCBCR = np.array([cv2.cvtColor(frame, cv2.COLOR_RGB2YCrCb)[..., [0, 2, 1]] for frame in RGB])
TWO = np.stack([GREY, GREY], axis=1)

STACKS = {
    "ImageJ channels": (
        RGB.transpose(0, 3, 1, 2),
        {"imagej": True, "metadata": {"axes": "TCYX"}},
        RGB,
    ),
    "ImageJ colour": (RGB, {"imagej": True}, RGB),
    "ImageJ with no axes": (GREY, {"imagej": True}, GREY),
    "ImageJ truncated": (
        GREY,
        {"imagej": True, "truncate": True, "metadata": {"axes": "TYX"}},
        GREY,
    ),
    "OME channels": (TWO, {"ome": True, "metadata": {"axes": "TCYX"}}, GREY),
    "OME channels first": (TWO.swapaxes(0, 1), {"ome": True, "metadata": {"axes": "CTYX"}}, GREY),
    "truncated": (GREY, {"truncate": True}, GREY),
    "big-endian truncated": (DEEP[..., 1], {"truncate": True, "byteorder": ">"}, GREY),
    "volumetric": (GREY, {"volumetric": True, "tile": (16, 16)}, GREY),
    "planar": (DEEP.transpose(0, 3, 1, 2), {"photometric": "rgb", "planarconfig": "separate"}, RGB),
    "white is zero": (65535 - DEEP[..., 1], {"photometric": "miniswhite"}, GREY),
    "CMYK": (CMYK, {"photometric": "separated"}, RGB),
    "YCbCr": (YCBCR, {"photometric": "ycbcr", "subsampling": (1, 1)}, RGB),
    "8-bit map": (GREY, {"photometric": "palette", "colormap": RAMP}, GREY),
    "16-bit map": (GREY, {"photometric": "palette", "colormap": RAMP * 257}, GREY),
    "turned": (np.rot90(GREY, 1, (1, 2)), {"extratags": [(274, "H", 1, 6, False)]}, GREY),
}


def differs_by(images, wanted):
    images = np.array(images, int)
    wanted = wanted if wanted.ndim == images.ndim else wanted[..., None]
    assert images.shape[:-1] == wanted.shape[:-1]
    return np.abs(images - wanted).mean()


@pytest.mark.parametrize("name", STACKS)
def test_a_stack_is_read_by_its_axes_and_tags(name, tmp_path):
    data, options, wanted = STACKS[name]
    tifffile.imwrite(tmp_path / "stack.tif", data, **options)
    frames = bgsub.stream(tmp_path / "stack.tif")
    assert differs_by([frame.image for frame in frames], wanted) < 1


@pytest.mark.parametrize("compression", ["tiff_lzw", "jpeg"])
@pytest.mark.parametrize("mode", ["L", "RGB", "CMYK", "YCbCr"])
def test_compressed_pages(mode, compression, tmp_path):
    picture = Image.fromarray(np.rot90(RGB[0])).convert(mode)
    picture.save(tmp_path / "still.tif", compression=compression, tiffinfo={274: 6})
    wanted = np.array(Image.fromarray(RGB[0]).convert("L")) if mode == "L" else RGB[0]
    assert differs_by(np.atleast_3d(read_image(tmp_path / "still.tif")), wanted) < 6


@pytest.mark.parametrize("layout", ["yuv420p", "yuv422p"])
def test_the_stills_that_ffmpeg_makes_of_a_video(layout, tmp_path):
    Image.fromarray(RGB[0]).save(tmp_path / "still.png")
    ffmpeg("-i", tmp_path / "still.png", "-pix_fmt", layout, tmp_path / "still.tif")
    assert differs_by(read_image(tmp_path / "still.tif"), RGB[0]) < 6


def test_time_and_depth_together_are_refused_by_name(tmp_path):
    tifffile.imwrite(tmp_path / "4d.tif", TWO, imagej=True, metadata={"axes": "TZYX"})
    with pytest.raises(bgsub.InputError, match=r"4d.tif.*time \(12\) and depth \(2\)"):
        next(bgsub.stream(tmp_path / "4d.tif"))


@pytest.mark.parametrize(
    ("tag", "value", "cause"),
    [("Compression", 32809, "THUNDERSCAN"), ("ImageWidth", 60000, "too large")],
)
def test_what_cannot_be_decoded_is_refused_from_its_header(tag, value, cause, tmp_path):
    tifffile.imwrite(tmp_path / "odd.tif", np.float32(GREY[0]))
    with tifffile.TiffFile(tmp_path / "odd.tif", mode="r+") as file:
        file.pages[0].tags[tag].overwrite(value)
    for path in (tmp_path, tmp_path / "odd.tif"):
        with pytest.raises(bgsub.InputError, match=cause):
            next(bgsub.stream(path))


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("mode", ["L", "P", "RGB"])
def test_exif_orientation(mode, orientation, tmp_path):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(RGB[0]).convert(mode).save(tmp_path / "still.png", exif=exif)
    with Image.open(tmp_path / "still.png") as stored:
        wanted = np.array(ImageOps.exif_transpose(stored).convert("RGB"))
    assert np.array_equal(read_image(tmp_path / "still.png"), wanted)


def test_deep_jpeg_2000(tmp_path):
    Image.fromarray(DEEP[0, ..., 1]).save(tmp_path / "still.jp2")
    assert differs_by([next(bgsub.stream(tmp_path)).image], GREY[:1]) < 1


@pytest.mark.parametrize(("bigtiff", "channels"), [(False, 1), (True, 1), (False, 2)])
def test_a_scanimage_stack(bigtiff, channels, tmp_path):
    notes = f"state.acq.numberOfFrames=12\rstate.acq.numberOfChannelsSave={channels}"
    with tifffile.TiffWriter(tmp_path / "cells.tif", bigtiff=bigtiff) as file:
        for frame in np.repeat(DEEP[..., 1], channels, axis=0):
            file.write(frame, description=notes, metadata=None, contiguous=False)
    assert differs_by([frame.image for frame in bgsub.stream(tmp_path / "cells.tif")], GREY) == 0
