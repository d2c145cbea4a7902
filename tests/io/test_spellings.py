"""How a file's own cells settle what its other cells mean."""

import io

import pytest

import htcontrol as ht


def read(text, **options):
    return ht.read_table(io.StringIO(text), **options).to_dict("list")


@pytest.mark.parametrize(
    ("cells", "name", "numbers"),
    [
        (["1,250", "2,5"], "x", [1.25, 2.5]),
        (["1,250", "2.5"], "x", [1250, 2.5]),
        (["1.250", "2,5"], "x", [1250, 2.5]),
        (["1,250", "1,000,000"], "x", [1250, 1e6]),
        (["1,250", "100"], "x", [1250, 100]),
        (["1,000", "0"], "x", [1000, 0]),
        (["1,250", "2,125"], "revertants", [1250, 2125]),
        (["1 250", "1'250,5"], "x", [1250, 1250.5]),
        (["1,00,000", "−3"], "x", [1e5, -3]),
        (["1e3", "2,5E-1"], "x", [1000, 0.25]),
        (["6**", "'7"], "x", [6, 7]),
    ],
)
def test_a_column_shows_its_own_decimal_mark(cells, name, numbers):
    assert read(f"k;{name}\n" + "".join(f"a;{cell}\n" for cell in cells))[name] == numbers


def test_no_other_column_decides_the_decimal_mark():
    assert read("x;y\n1,250;0,5\n2,125;1\n")["x"] == ["1,250", "2,125"]


@pytest.mark.parametrize("text", ["k;x\na;1,250\nb;99\n", "k;mean count\na;1,250\nb;2,125\n"])
def test_where_nothing_shows_it_the_mark_is_asked_for(text):
    frame = ht.read_table(io.StringIO(text))
    with pytest.raises(ht.DataError, match="decimal="):
        ht.trend_test(f"y ~ Q({frame.columns[1]!r})", frame.assign(y=[0, 1]))


def test_a_sign_in_a_few_labels_is_not_the_delimiter():
    rows = "".join(f"{label},{i},50\n" for i, label in enumerate(["a;b", "c|d", *"efghijk"]))
    assert read("lab,x,n\n" + rows)["lab"][:3] == ["a;b", "c|d", "e"]


def test_only_row_numbers_may_lack_a_header():
    assert read("x,y\n1,5,6\n2,7,8\n")["x"] == [5, 7]
    with pytest.raises(ht.DataError, match="Row 2 has 3 cells"):
        read("x,y\n4,5,6\n9,7,8\n")


@pytest.mark.parametrize(
    "around",
    [
        "Study 12\n\n{}",
        "Year,2020\n{}",
        "{}\n* Significant at the 5% level\n",
        "{}Note: one rat escaped\n",
        "{}\nSigned,Smith\n",
    ],
)
def test_titles_and_footnotes_are_left_out(around):
    table = "dose,x,n\n0,1,50\n1,2,50\n2,4,50\n"
    assert read(around.format(table)) == {"dose": [0, 1, 2], "x": [1, 2, 4], "n": [50] * 3}


@pytest.mark.parametrize("end", ["2,4,50", "2,4,50\nSee the notes above"])
def test_a_whole_file_needs_no_last_newline(end):
    assert read("dose,x,n\n0,1,50\n1,2,50\n" + end)["x"] == [1, 2, 4]
