"""S keeps things out of the plate and the noise, whatever the network makes of them."""

import cv2
import numpy as np
import pytest

import bgsub
from bgsub.scene.learn import fitting
from bgsub.scene.learn.sparse import sparse_part
from tests.helpers import masks_of, staged
from videos.scenery import filmed

SEEDS = pytest.mark.parametrize("seed", range(3))


@SEEDS
def test_faint_specks_stay_out_of_the_plate_with_no_network(seed, monkeypatch):
    monkeypatch.setattr(fitting, "decide", lambda frame, *rest: np.zeros(frame.shape[1:], np.uint8))
    samples = np.random.default_rng(seed).normal(0, 0.5, (40, 3, 90, 120)).astype(np.float32)
    samples[:, 0] += np.linspace(150, 190, 120, dtype=np.float32)
    empty = samples.mean(axis=0)
    for index, sample in enumerate(samples):
        sample[0, 20:22, 20 + index :][:, :6] -= 15
        sample[0, 60:62, 30 + 8 * max(index - 27, 0) :][:, :6] -= 15  # it waits at first
    model, _ = fitting.fit_model(samples)
    assert np.abs(model.subspace.plate - empty).max() < 3
    assert model.noise[0].max() < 1


@SEEDS
def test_what_persists_is_in_s_and_what_flickers_as_strongly_is_not(seed):
    random = np.random.default_rng(seed)
    residuals = random.normal(0, 20, (50, 3, 100, 120)).astype(np.float32)
    residuals[10:36, 0, 20:32, 20:32] += 45 * np.hanning(26)[:, None, None]
    residuals[:, 0, 70:82, 80:92] += random.choice([0, 45], (50, 1, 1), p=[0.7, 0.3])
    found = sparse_part(residuals, np.full((3, 100, 120), 100, np.float32), None) > 127
    assert found[21:25, 22:30, 22:30].mean() > 0.9
    assert found[:, 70:82, 80:92].mean() < 0.05 and found[:, 40:60].mean() < 0.01


@SEEDS
@pytest.mark.parametrize(("width", "speed"), [(55, 6), (90, 6), (55, 3)])
def test_a_wide_shadow_leaves_no_noise_on_its_path(seed, width, speed):
    random = np.random.default_rng(seed)
    ground = np.zeros((3, 120, 320), np.float32)
    ground[0] = 140 + 60 * cv2.blur(random.normal(size=(120, 320)), (3, 3))
    samples = np.tile(ground, (60, 1, 1, 1))
    for index, sample in enumerate(samples[10:]):
        sample[0, 60:110, speed * index :][:, :width] *= 0.6
    samples += random.normal(0, 1.5, samples.shape)
    model, _ = fitting.fit_model(samples)
    assert np.sqrt(model.noise[0, 65:105]).mean() < 1.8


@SEEDS
def test_a_thing_that_dims_for_moments_leaves_no_noise(seed, monkeypatch):
    monkeypatch.setattr(fitting, "decide", lambda frame, *rest: np.zeros(frame.shape[1:], np.uint8))
    samples = np.random.default_rng(seed).normal(0, 0.5, (48, 3, 240, 320)).astype(np.float32)
    samples[:, 0] += np.linspace(150, 190, 320, dtype=np.float32)
    samples[20:25, 0, 40:42, 60:62] += np.array([12, 40, 12, 40, 12])[:, None, None]
    model, _ = fitting.fit_model(samples)
    assert model.noise[0].max() < 0.6


@SEEDS
def test_a_motionless_thing_that_recurs_is_no_component(seed):
    clip, _ = staged(frames=96)
    is_there = np.arange(96) // 12 % 2 == 1
    colours = np.random.default_rng(seed).uniform(20, 110, (4, 5, 3))
    clip[is_there, 65:95, 40:90] = cv2.resize(colours, (50, 30))
    masks = masks_of(filmed(clip, seed=seed)) > 0
    assert masks[is_there, 65:95, 40:90].mean() > 0.9 and not masks[~is_there].any()


@pytest.mark.parametrize("live", [False, True])
def test_a_frame_carries_its_s(live):
    clip, _ = staged(frames=20)
    clip[12:, 60:90, 50:70] = 20
    clip[12:, 60:90, 150:170] = 20
    frame = list(bgsub.stream(filmed(clip), live=live, ignore=[(140, 0, 52, 108)]))[13]
    residual = frame.image.astype(int) - frame.background
    assert np.array_equal(frame.sparse[frame.mask > 0], residual[frame.mask > 0])
    assert frame.sparse[62:88, 52:68].max() < 0
    assert not frame.sparse[:50].any() and not frame.sparse[:, 140:].any()


def test_a_slight_change_since_the_last_stretch_is_learnt(monkeypatch):
    monkeypatch.setattr(fitting, "decide", lambda frame, *rest: np.zeros(frame.shape[1:], np.uint8))
    samples = np.random.default_rng(0).normal(0, 0.5, (30, 3, 90, 120)).astype(np.float32)
    samples[:, 0] += np.linspace(150, 190, 120, dtype=np.float32)
    before = samples.mean(axis=0)
    samples[:, 0, 40:44, 20:70] -= 8
    model, _ = fitting.fit_model(samples, before)
    assert np.abs(model.subspace.plate - samples.mean(axis=0)).max() < 1


def test_the_model_does_not_depend_on_the_threads():
    samples = np.random.default_rng(0).normal(100, 2, (31, 3, 60, 80)).astype(np.float32)
    for index, sample in enumerate(samples):
        sample[0, 20:40, 2 * index :][:, :12] -= 60
    alone, shared = (fitting.fit_model(samples, threads=count)[0] for count in (1, 2))
    assert np.array_equal(alone.subspace.plate, shared.subspace.plate)
    assert np.array_equal(alone.noise, shared.noise)
