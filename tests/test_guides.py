"""Whoever follows a guide gets the truth of its footage."""

from pathlib import Path

import pytest

from tests.helpers import table
from tests.manual import GUIDES, run_examples
from videos.examples import ANIMAL_TRIGGERS, BURST, ORBITS

pytestmark = pytest.mark.usefixtures("shared_start")

NIGHT, CAMERA_TRAP, ARENA = GUIDES


def test_a_night_has_its_visits_at_their_times(cli, tmp_path):
    crossing, turning = run_examples(NIGHT, cli, tmp_path)["visits"]
    assert crossing["start_clock"].startswith("2026-03-14T23:59:5")
    assert crossing["end_clock"].startswith("2026-03-15T00:00:0")
    assert turning["start_clock"].startswith("2026-03-15T03:10:0")
    assert Path(turning["file"]).name == "yard_2026-03-15_03-10-00.mp4"
    assert (crossing["zones"], turning["zones"]) == ("gate", "")
    assert len(table(tmp_path / "yard/synopsis.csv")) == 2


def test_a_card_gives_the_photographs_with_an_animal(cli, tmp_path):
    run_examples(CAMERA_TRAP, cli, tmp_path)
    numbers = [BURST * trigger + shot + 1 for trigger in ANIMAL_TRIGGERS for shot in range(BURST)]
    copied = sorted(path.name for path in (tmp_path / "animals").iterdir())
    assert copied == [f"IMG_{number:04}.JPG" for number in numbers]
    assert len(table(tmp_path / "trap/events.csv")) == len(ANIMAL_TRIGGERS)


def test_an_arena_gives_each_animals_speed(cli, tmp_path):
    speeds = run_examples(ARENA, cli, tmp_path)["speeds"]
    rate = 10  # as the guide gives it
    assert sorted(speeds) == pytest.approx(sorted(rate * speed for _, speed in ORBITS), rel=0.05)
