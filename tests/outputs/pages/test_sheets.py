import json

from bgsub.outputs.pages.sheets import Catalogue, Sheets, timing_from

TIMING = timing_from(None)


def cards(first, last):
    return Catalogue(
        [
            {"event": number, "start_seconds": 1000 * number, "duration": 1, "moving": 1}
            for number in range(first, last + 1)
        ]
    )


def numbers_in(path):
    text = path.read_text().removeprefix("takeEvents(").removesuffix(");\n")
    return [card["event"] for card in json.loads(text)]


def test_a_sheet_is_written_once_and_again_only_as_its_events_expire(tmp_path):
    (tmp_path / "report-files").mkdir()
    sheets = Sheets(tmp_path)
    names = [f"report-files/events-000{at}00.js" for at in (2, 4, 6)]
    assert sheets.renew(cards(1, 200), TIMING) == [] and len(sheets.newest) == 200
    assert sheets.renew(cards(1, 401), TIMING) == names[:2] and len(sheets.newest) == 1
    assert sheets.renew(cards(1, 402), TIMING) == []
    assert sheets.renew(cards(391, 601), TIMING) == names[1:]
    assert numbers_in(tmp_path / names[1]) == list(range(391, 401))
    assert sum(day.events for day in sheets.earlier.days.values()) == 210
    assert [card["event"] for card in sheets.newest] == [601]
    assert Sheets(tmp_path, kept_in=tmp_path).renew(cards(395, 601), TIMING) == [names[1]]
    assert sheets.renew(cards(1, 0), TIMING) == [] and not sheets.full and not sheets.newest
