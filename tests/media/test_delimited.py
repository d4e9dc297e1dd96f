import numpy as np
import pytest

from bgsub.errors import InputError
from bgsub.media.delimited import parse_table
from bgsub.media.matrices import read_matrix

MATRIX = [[1.5, -2, 3], [4, np.nan, 1200.25]]
SAVED = {
    "clean": "1.5,-2,3\n4,,1200.25\n",
    "semicolons and decimal commas": "1,5;-2;3\r\n4;;1200,25\r\n",
    "tabs": "1.5\t-2\t3\n4\tNA\t1200.25",
    "spaces": "  1.5  -2  3\n  4  nan  1200.25\n",
    "quoted decimal commas": '"1,5",-2,3\n4,,"1200,25"\n',
    "thousands": "1,5;\u22122;3\n4;;1.200,25\n",
    "title, header and labels": "Readings 2024\n\nsite,a,b,c\nx,1.5,-2,3\ny,4,,1200.25\n",
    "empty rows and margins": ",,,,\n,1.5,-2,3,\n,,,,\n\n,4,,1200.25,\n",
    "from pandas": ",0,1,2\n0,1.5,-2,3\n1,4,,1200.25\n",
    "units and notes": "a,b,c,note\n-,-,-,\n1.5,-2,3,ok\n4,,1200.25,late\n",
    "declared": "sep=;\n1.5;-2;3\n4;;1200.25\n",
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("style", SAVED)
def test_gives_the_clean_matrix(style, encoding, tmp_path):
    (tmp_path / "m.csv").write_bytes(SAVED[style].encode(encoding))
    np.testing.assert_array_equal(read_matrix(tmp_path / "m.csv").matrix, MATRIX)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,2,3\n4,5\n6,7,8\n", "line 2 has 2 cells"),
        ("1,2,3\n4,five,6\n", "line 2, column 2"),
        ("1,5;2\n3.5;4\n", "line 2.*decimal mark"),
        ("1,234;2\n3;4\n", "line 1.*decimals or thousands"),
        ("a,b\n", "no numbers"),
        ("", "no numbers"),
    ],
)
def test_says_where_it_is_ambiguous(text, cause, tmp_path):
    (tmp_path / "m.csv").write_text(text)
    with pytest.raises(InputError, match=f"m.csv.*{cause}"):
        read_matrix(tmp_path / "m.csv")


def table_of(text, folder):
    (folder / "m.csv").write_text(text, encoding="utf-8")
    return read_matrix(folder / "m.csv").table


def test_labels_come_back_as_written(tmp_path):
    table = table_of("site,l'été,b\u2212c\n#1 pump,1,2\nCôte d'Ivoire,3,4\nx,5,6\n", tmp_path)
    assert table.labels == [["#1 pump"], ["Côte d'Ivoire"], ["x"]]
    assert table.header == ["site", "l'été", "b\u2212c"]


@pytest.mark.parametrize(
    ("text", "rows", "left_out"),
    [
        ("1,2\n,\n3,4\n", 3, []),
        ("a,b\n1,2\n,\n3,4\n,\n", 3, ["line 5"]),
        ("1,2\n#3,4\n5,6\n", 2, ["line 2"]),
        ("x,1,2\n# checked, by hand, twice\n,,\ny,3,4\n", 2, ["lines 2 to 3"]),
    ],
)
def test_no_row_goes_unannounced(text, rows, left_out, tmp_path):
    table = table_of(text, tmp_path)
    assert (len(table.matrix), table.left_out) == (rows, left_out)


def test_a_space_after_each_comma_is_no_delimiter():
    found = parse_table("site, a, b\nnorth, 1, 2\nsouth, 3, 4\n")
    assert (found.header, found.labels) == (["site", "a", "b"], [["north"], ["south"]])
