import pytest

from tests.helpers import error_line, record

CONFIG = 'min-area = 30\nevery = 2\nend = 00:00:01\nignore = [[0, 0, 9, 9]]\noutput = "out"\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_is_read_however_it_was_saved_and_the_command_line_wins(encoding, video, cli, tmp_path):
    (tmp_path / "cam.toml").write_text(CONFIG, encoding=encoding, newline="\r\n")
    assert cli("separate", video, "--config", "cam.toml", "--every", "5").status == 0
    settings = record(tmp_path / "out")["settings"]
    expected = {"min_area": 30, "every": 5, "end": 1, "ignore": [[0, 0, 9, 9]]}
    assert expected.items() <= settings.items()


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
