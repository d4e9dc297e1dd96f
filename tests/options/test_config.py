import os

import pytest

from tests.helpers import error_line, record

CONFIG = 'min-area = 30\nevery = 2\nend = 00:00:01\nignore = [[0, 0, 9, 9]]\noutput = "out"\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_is_read_however_it_was_saved_and_the_command_line_wins(encoding, video, cli, tmp_path):
    (tmp_path / "cam.toml").write_text(CONFIG, encoding=encoding, newline="\r\n")
    assert cli("separate", video, "--config", "cam.toml", "--every", "5").status == 0
    settings = record(tmp_path / "out")["settings"]
    expected = {"min_area": 30, "every": 5, "end": 1, "ignore": [[0, 0, 9, 9]]}
    assert expected.items() <= settings.items()


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="pipes have no names here")
def test_is_read_from_a_pipe(video, cli, tmp_path):
    """As the shell gives it for `--config <(...)`."""
    reading, writing = os.pipe()
    with open(writing, "w") as pipe:
        pipe.write("end = 1\n")
    with open(reading):
        assert cli("separate", video, "-o", "out", "--config", f"/dev/fd/{reading}").status == 0
    assert record(tmp_path / "out")["settings"]["end"] == 1


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("sensitivty = 2", "did you mean 'sensitivity'"),
        ("every = 'often'", "every must be"),
        ("jobs = true", "jobs"),
        ("a = \n", "line 1"),
    ],
)
def test_a_mistake_is_named(text, cause, video, cli, tmp_path):
    (tmp_path / "cam.toml").write_text(text)
    done = cli("separate", video, "--config", "cam.toml")
    assert done.status == 2 and "cam.toml" in done.err and cause in error_line(done.err)


@pytest.mark.parametrize("encoding", ["cp1251", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("words", [("separate", "a.mp4", "--config"), ("decompose",)])
def test_another_encoding_is_refused_with_the_remedy(encoding, words, cli, tmp_path):
    (tmp_path / "m.csv").write_text("# Двор\n1,2\n3,4\n", encoding=encoding)
    done = cli(*words, "m.csv")
    assert done.status and "m.csv: is not UTF-8 text; save it as UTF-8" in error_line(done.err)


@pytest.mark.parametrize(
    ("words", "text"),
    [
        (("separate", "a.mp4", "--config"), f"end = '{'x' * 9000}'"),
        (("separate", "a.mp4", "--config"), f"every = {list(range(3000))}"),
        (("decompose",), "1,2,3\n" * 9 + '4,5,"6\n' + "7,8,9\n" * 500),
    ],
    ids=["word", "list", "open quote"],
)
def test_an_error_quotes_at_most_a_line(words, text, cli, tmp_path):
    (tmp_path / "m.csv").write_text(text)
    line = error_line(cli(*words, "m.csv").err)
    assert len(line) < 200 and "7,8,9" not in line
