import cv2
import numpy as np
import pytest

import bgsub
from tests.helpers import CROSSING, crossing, f_measure, scene, staged
from videos.scenery import Walker, filmed


def apply_all(subtractor, frames, rate=-1):
    return np.array([subtractor.apply(frame, learningRate=rate) for frame in frames])


@pytest.mark.parametrize(
    "convert",
    [
        lambda clip: clip,
        lambda clip: clip[..., ::-1],
        lambda clip: clip[..., 1],
        lambda clip: clip.astype(np.uint16) * 256,
        lambda clip: clip.astype(np.float32) / 255,
    ],
    ids=["rgb", "bgr", "grey", "16 bits", "float"],
)
def test_finds_a_person_and_keeps_the_frames_layout(convert):
    frames, labels = crossing()
    frames = convert(frames)
    subtractor = bgsub.Subtractor()
    assert subtractor.getBackgroundImage() is None
    masks = apply_all(subtractor, frames)
    assert masks.dtype == np.uint8 and not masks[0].any()
    assert f_measure(masks, labels) > 0.85
    background = subtractor.getBackgroundImage()
    assert (background.shape, background.dtype) == (frames[0].shape, frames.dtype)
    assert np.abs(background - frames[-1].astype(float)).mean() < 0.02 * frames.max()


def test_the_callers_buffers_can_be_reused():
    frames = crossing()[0]
    subtractor = bgsub.Subtractor()
    image = np.empty_like(frames[0])
    mask = np.empty(frames.shape[1:3], np.uint8)
    for frame, expected in zip(frames, apply_all(bgsub.Subtractor(), frames), strict=True):
        image[...] = frame
        assert subtractor.apply(image, mask) is mask
        assert np.array_equal(mask, expected)


def test_rate_0_freezes_and_rate_1_restarts():
    frames = crossing()[0]
    subtractor = bgsub.Subtractor(absorb=0.5)
    apply_all(subtractor, frames[:10])
    before = subtractor.getBackgroundImage().astype(int)
    assert apply_all(subtractor, [frames[30]] * 50, rate=0).any(axis=(1, 2)).all()
    assert np.abs(subtractor.getBackgroundImage() - before).max() <= 3
    assert not subtractor.apply(frames[30], learningRate=1).any()
    assert not subtractor.apply(frames[30]).any()


def test_someone_in_the_first_frame_leaves_no_lasting_ghost():
    clip, _ = staged(Walker([(0, 0.5), (20, 1.2)], height=0.7))
    assert not apply_all(bgsub.Subtractor(), filmed(clip))[45:].any()


def test_the_solver_learns_a_lamp_that_smooth_gain_cannot():
    spot = np.zeros_like(scene())
    spot[20:70, 60:110] = 1
    dimmer = 1 + 0.12 * np.sin(np.arange(200) / 5)[:, None, None, None] * spot
    lit = scene() * dimmer
    subtractor = bgsub.Subtractor(fps=5)
    backgrounds = []
    for frame in filmed(lit):
        assert not subtractor.apply(frame).any()
        backgrounds.append(subtractor.getBackgroundImage())
    # Over three swings, since a dimmer passes for noise in some of the solver's rounds.
    under_lamp = np.s_[100:, 25:65, 65:105]
    error = np.abs(backgrounds - lit)[under_lamp].mean()
    assert error < 0.75 * np.abs(scene() - lit)[under_lamp].mean()


@pytest.mark.parametrize("size", [(192, 108), (640, 360)])
def test_a_loaded_model_goes_on_exactly(size, tmp_path):
    frames = filmed(staged(CROSSING, size=size)[0])
    subtractor = bgsub.Subtractor(sensitivity=1.2, fps=5)
    apply_all(subtractor, frames[:41])
    subtractor.save(tmp_path / "door.model")
    loaded = apply_all(bgsub.Subtractor.load(tmp_path / "door.model"), frames[41:])
    assert loaded.any() and np.array_equal(loaded, apply_all(subtractor, frames[41:]))


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (np.zeros((10, 10, 3), np.uint8), "shape"),
        (np.zeros((108, 192, 3), np.float32), "float32"),
        (None, "NumPy array"),
    ],
)
def test_another_kind_of_frame_is_refused(frame, cause):
    subtractor = bgsub.Subtractor()
    subtractor.apply(crossing()[0][0])
    with pytest.raises(bgsub.InputError, match=cause):
        subtractor.apply(frame)


def test_a_file_that_is_no_model_is_refused(tmp_path):
    np.savez(tmp_path / "pickled.npz", header=np.array([{}]))
    (tmp_path / "text").write_text("hello")
    for name in ("pickled.npz", "text", "missing"):
        with pytest.raises(bgsub.InputError, match=name):
            bgsub.Subtractor.load(tmp_path / name)


@pytest.mark.parametrize(
    "convert",
    [
        lambda frame: np.float32(frame / 255),
        lambda frame: frame * np.uint16(257),
        lambda frame: frame * 7.0,
    ],
)
def test_a_dark_first_frame_does_not_burn_out_the_rest(convert):
    frames, labels = crossing()
    live = bgsub.Subtractor()
    masks = [live.apply(convert(frame)) for frame in (frames[0] // 20, *frames, *frames)]
    assert f_measure(masks[-len(frames) :], labels) > 0.85


def test_code_written_for_mog2(tmp_path):
    frames, labels = crossing()
    live = bgsub.Subtractor(300, 16, False)
    masks = [live.apply(cv2.UMat(frame), None, None).get() for frame in frames]
    assert f_measure(masks, labels) > 0.85
    background = np.zeros_like(frames[0])
    assert live.getBackgroundImage(background) is background and background.any()
    live.setVarThreshold(40_000)
    assert not live.apply(frames[30]).any()
    live.save(tmp_path / "model")
    loaded = bgsub.Subtractor.load(tmp_path / "model")
    assert (loaded.getHistory(), loaded.getVarThreshold(), loaded.getDetectShadows()) == (
        300,
        40_000,
        False,
    )
    live.clear()
    assert live.getBackgroundImage() is None and not live.apply(frames[30, :50]).any()


@pytest.mark.parametrize("marked", [False, True])
def test_shadows_are_127_only_if_asked_for(marked):
    frames = crossing()[0]
    live = bgsub.Subtractor(detectShadows=marked)
    for frame in frames[:8]:
        live.apply(frame)
    frame = frames[8].copy()
    frame[80:105, 20:70] = frame[80:105, 20:70] * 0.72
    frame[60:100, 120:140] = (20, 40, 200)
    mask = live.apply(frame)
    assert (mask[90, 45], mask[80, 130], mask[20, 20]) == (127 * marked, 255, 0)


def test_every_method_of_mog2_is_there_with_its_default(tmp_path):
    theirs = cv2.createBackgroundSubtractorMOG2(detectShadows=False)
    ours = bgsub.Subtractor()
    assert {name for name in dir(theirs) if name[0] != "_"} <= set(dir(ours))
    settings = [name[3:] for name in dir(theirs) if name.startswith("set")]
    for name in settings:
        assert getattr(ours, f"get{name}")() == pytest.approx(getattr(theirs, f"get{name}")())
        getattr(ours, f"set{name}")(np.int64(1))
    for number, frame in enumerate(crossing()[0][:3], 2):
        ours.apply(frame, learningRate=1 / np.sqrt(number))
    ours.save(tmp_path / "door.model")
    storage = cv2.FileStorage(".yml", cv2.FILE_STORAGE_WRITE | cv2.FILE_STORAGE_MEMORY)
    ours.write(storage, "door")
    storage = cv2.FileStorage(storage.releaseAndGetString(), cv2.FILE_STORAGE_MEMORY)
    (copy := bgsub.Subtractor()).read(storage.getNode("door"))
    for other in (copy, bgsub.Subtractor.load(tmp_path / "door.model")):
        assert {getattr(other, f"get{name}")() for name in settings} == {1}


def test_the_shadow_value_and_known_foreground_show_in_the_mask():
    live = bgsub.Subtractor(detectShadows=True)
    live.setShadowValue(50)
    assert set(np.unique(apply_all(live, crossing()[0]))) == {0, 50, 255}
    known = np.zeros(crossing()[0].shape[1:3], np.uint8)
    known[:4, :4] = 1
    assert np.array_equal(
        live.apply(crossing()[0][-1], None, 0, knownForegroundMask=known)[:5, :5],
        255 * known[:5, :5],
    )
