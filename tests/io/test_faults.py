"""Files that were once misread in silence, or refused for a column that nobody used."""

import csv
import datetime
import io
import re
from functools import partial
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import stats

import htcontrol as ht
from tests.examples import TUMORS, shared, study, workbook

ROWS = [
    ["dose", "tumors", "animals", "historical"],
    [0, 1, 50, "no"],
    [1, 2, 50, "no"],
    [2, 6, 50, "no"],
    [0, 1, 50, "yes"],
    [0, 0, 50, "yes"],
]


def read(content, **options):
    content = content.encode() if isinstance(content, str) else content
    return ht.read_table(io.BytesIO(content), **options)


def table(doses, tumors=(1, 2, 5, 9)):
    return "dose;tumors;animals\n" + "".join(
        f"{d};{x};50\n" for d, x in zip(doses, tumors, strict=True)
    )


@pytest.mark.parametrize(
    ("doses", "cell"),
    [
        (["0", "500", "1 g/kg", "2 g/kg"], "1 g/kg"),
        (["0", "500 mg/kg", "1 g/kg", "2 g/kg"], "1 g/kg"),
        (["0", "500", "1k", "2k"], "1k"),
        (["0", "1k", "2k", "4k"], "1k"),
        (["0", "500", "1 x 10^3", "2 x 10^3"], "1 x 10^3"),
        (["0", "1 x 10E13", "2 x 10E13", "4 x 10E13"], "1 x 10E13"),
        (["0", "10 mg/kg", "10 mg/kg twice daily", "40 mg/kg"], "10 mg/kg twice daily"),
        (["0", "10", "20", "40 (recovery)"], "40 (recovery)"),
        (["0", "10", "20", "80/40"], "80/40"),
        (["0", "<1", "20", "40"], "<1"),
        (["0", "1,125", "2", "3"], "1,125"),
    ],
)
def test_a_dose_that_is_not_understood_whole_stays_text_and_is_named(doses, cell):
    frame = read(table(doses))
    assert frame["dose"].tolist() == doses
    with pytest.raises(ht.DataError, match=f"Row \\d has '{re.escape(cell)}' in 'dose'"):
        ht.trend_test("tumors ~ dose", frame)


@given(
    st.lists(
        st.sampled_from(
            [("", 1), (" mg/kg", 1), (" g/kg", 1e3), (" µg/kg", 1e-3), ("k", 1e3), ("e3", 1e3)]
        ),
        min_size=3,
        max_size=3,
    )
)
def test_doses_respelled_in_other_units_give_the_same_z_or_a_refusal(units):
    doses = [
        f"{dose / factor:.10g}{unit}"
        for dose, (unit, factor) in zip((500, 1000, 2000), units, strict=True)
    ]
    try:
        test = ht.trend_test("tumors ~ dose", read(table(["0", *doses])))
    except ht.DataError:
        assert len(set(units)) > 1 or units[0][0] == "k"
    else:
        assert test.pvalue == pytest.approx(0.00146, abs=5e-6)


TEXTS = st.one_of(
    st.text(max_size=12),
    st.sampled_from(
        [
            "",
            "Total",
            "mean",
            "SD",
            "1,250",
            "0,5",
            "1 g/kg",
            "2/50",
            "Jan-20",
            "-",
            "#REF!",
            "a;b",
            "a|b",
            "true",
            "Control",
        ]
    ),
)


@given(
    st.lists(TEXTS, min_size=4, max_size=4),
    st.sampled_from(["note", "tumor remarks", "notes; misc", "x"]),
    st.sampled_from(",;\t"),
    st.booleans(),
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_an_unused_column_of_any_text_changes_nothing(cells, name, delimiter, first):
    assume(not {"Total", "mean"} & set(cells[2:]))  # with 0, 1, 2, 3 the last row does add up
    rows = [["dose", "tumors", "animals"], *([i, i, 50] for i in range(4))]
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(
        [cell, *row] if first else [*row, cell]
        for cell, row in zip([name, *cells], rows, strict=True)
    )
    assert ht.trend_test("tumors ~ dose", read(text.getvalue())).pvalue == pytest.approx(
        0.0475, abs=5e-5
    )


@pytest.mark.parametrize("note", ["", "total", "Mean"])
def test_only_a_row_that_says_so_and_bears_it_out_is_a_total(note):
    assert (
        len(read(f"dose,tumors,animals,note\n0,0,50,a\n1,1,50,b\n4,2,50,c\n9,7,50,{note}\n")) == 4
    )


def test_a_row_that_adds_up_but_does_not_say_so_is_kept_with_a_warning():
    with pytest.warns(UserWarning, match="Row 5 adds up"):
        assert len(read("lab,tumors,animals\na,1,50\nb,2,50\nc,0,50\n,3,150\n")) == 4


def test_repeated_headers_matter_only_if_used():
    frame = read("dose,tumors,animals,note,note\n0,0,50,a,b\n1,3,50,c,d\n")
    assert ht.trend_test("tumors ~ dose", frame).pvalue == pytest.approx(
        stats.hypergeom.sf(2, 100, 50, 3)
    )
    with pytest.raises(ht.DataError, match="no column 'note'"):
        ht.trend_test("tumors ~ dose + note", frame)


def test_plus_and_minus_are_two_endpoints():
    rows = "".join(f"{s9},{dose},{20 + 9 * dose},3\n" for s9 in "-+" for dose in range(3))
    assert ht.screen("revertants ~ dose", read("S9,dose,revertants,plates\n" + rows), "s9")[
        "s9"
    ].tolist() == ["-", "+"]


def test_a_quoted_sign_is_not_the_delimiter():
    frame = read('"lab; site",dose,tumors\n"a; 1",0,1\n"a; 2",1,2\n')
    assert frame.to_dict("list") == {
        "lab; site": ["a; 1", "a; 2"],
        "dose": [0, 1],
        "tumors": [1, 2],
    }


def test_what_the_reader_changed_is_reported():
    frame = read('dose,tumors,sex\nVehicle,1,M\n"1,000 ppm",NA,m\n2000 ppm,6**,F\n')
    for told in (
        "'Vehicle' was read as 0",
        "in ppm",
        "read as 1000",
        "'NA' was read as missing",
        "significance",
        "'m' took the case",
    ):
        assert told in " ".join(frame.attrs["notes"])


def changed(change):
    return workbook(change, data=[[*row, "x" if i else "note"] for i, row in enumerate(ROWS)])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda sheet, c: sheet.cell(5, c, "#REF!"), "#REF! in cell [BDE]5"),
        (lambda sheet, c: sheet.cell(5, c, "#N/A"), "#N/A in cell [BDE]5"),
        (lambda sheet, c: sheet.cell(6, c, "=2+4"), "[BDE]6.*formula with no value"),
    ],
)
def test_a_cell_that_only_looks_empty_is_refused_if_its_column_is_used(change, message):
    for column in (2, 4):
        with pytest.raises(ht.DataError, match=message):
            ht.trend_test(TUMORS, read(changed(partial(change, c=column))))
    unused = ht.trend_test(TUMORS, read(changed(partial(change, c=5))))
    assert unused.pvalue == ht.trend_test(TUMORS, study([1, 2, 6], [1, 0])).pvalue


def test_labels_fill_down_and_counts_do_not():
    assert read(changed(lambda sheet: sheet.merge_cells("A5:A6")))["dose"].tolist() == [
        0,
        1,
        2,
        0,
        0,
    ]
    with pytest.raises(ht.DataError, match=r"B4.*merged"):
        ht.trend_test(TUMORS, read(changed(lambda sheet: sheet.merge_cells("B3:B4"))))


def test_hidden_rows_and_errors_are_seen_in_both_kinds_of_workbook():
    book, stream = pytest.importorskip("xlwt").Workbook(), io.BytesIO()
    sheet = book.add_sheet("data", cell_overwrite_ok=True)
    for i, row in enumerate(ROWS):
        for j, cell in enumerate(row):
            sheet.write(i, j, cell)
    sheet.row(5).hidden = True
    sheet.row(2).set_cell_error(1, "#DIV/0!")
    book.save(stream)
    for content in (
        changed(lambda s: setattr(s.row_dimensions[6], "hidden", True)),
        stream.getvalue(),
    ):
        with pytest.warns(UserWarning, match=r"Hidden rows.*row 6"):
            frame = read(content)
        assert len(frame) == 5
    assert frame["tumors"][1] == "#DIV/0! in cell B3"


@pytest.mark.parametrize("cell", ["Jan-20", datetime.date(2020, 1, 20)])
def test_an_incidence_that_became_a_date_is_named(cell):
    with pytest.raises(ht.DataError, match=r"Row 1 .* a date"):
        ht.trend_test("x ~ dose", read(workbook(data=[["dose", "x"], [0, "0/20"], [1, cell]])))


def transport(folder, frame, name="one"):
    pyreadstat.write_xport(frame, str(folder / "a.xpt"), file_format_version=5, table_name=name)
    return (folder / "a.xpt").read_bytes()


def test_nul_padding_is_not_rows_but_rows_of_zeros_are(tmp_path):
    frame = pd.DataFrame({"dose": [1.0, 2, 0, 0, 0, 0], "tumor": [1.0, 1, 0, 0, 0, 0]})
    content = transport(tmp_path, frame)
    assert len(read(content)) == 6
    with pytest.warns(UserWarning, match="NUL"):
        assert len(read(content.rstrip(b" ").ljust(len(content), b"\0"))) == 6


def test_a_second_member_is_a_second_sheet(tmp_path):
    frames = pd.DataFrame({"dose": [0.0, 1, 2]}), pd.DataFrame({"x": [5.0], "y": [6.0]})
    content = transport(tmp_path, frames[0]) + transport(tmp_path, frames[1], "two")[240:]
    with pytest.warns(UserWarning, match="'two'"):
        assert read(content).to_dict("list") == {"dose": [0, 1, 2]}
    assert read(content, sheet="TWO").to_dict("list") == {"x": [5], "y": [6]}


def test_a_transport_file_in_a_windows_code_page_is_read(tmp_path):
    content = transport(tmp_path, pd.DataFrame({"unit": ["10 Xg Y ok"], "x": [1.0]}))
    assert read(content.replace(b"Xg Y", b"\xb5g \x96"))["unit"][0] == "10 µg – ok"


def test_the_zeros_and_bytes_of_pandas_read_sas_are_understood(tmp_path, mice):
    transport(tmp_path, mice.astype(float).rename(columns={"historical": "old"}).assign(lab="a"))
    frame = pd.read_sas(tmp_path / "a.xpt", encoding=None).rename(columns=str.lower)
    assert ht.trend_test("tumors ~ dose | old", frame).pvalue == ht.trend_test(TUMORS, mice).pvalue


def test_every_sample_send_file_is_read():
    files = sorted(shared("send").glob("*/*.xpt"))
    assert len(files) == 51
    for path in files:
        assert len(ht.read_table(path)) == len(
            pyreadstat.read_xport(str(path), encoding="WINDOWS-1252")[0]
        )


def test_the_sample_faults_give_the_right_answers():
    with pytest.warns(UserWarning, match="NUL"):
        frame = ht.read_table(shared("faults/nul_padding.xpt"))
    assert (len(frame), round(ht.trend_test("tumor ~ dose", frame).pvalue, 4)) == (21, 0.0826)
    for name in ("error_cell", "uncalculated_formula", "merged_count"):
        with pytest.raises(ht.DataError, match=r"in cell [BD][46]"):
            ht.trend_test(TUMORS, ht.read_table(shared(f"faults/{name}.xlsx")))


def test_sas7bdat_is_read(mice):
    """The file is the bundled data set, as R's haven writes it."""
    path = Path(__file__).with_name("pivalolactone.sas7bdat")
    frame = ht.read_table(path)
    assert frame.to_dict("list") == mice.astype({"historical": int}).assign(lab="Zürich").to_dict(
        "list"
    )
    with pytest.raises(ht.DataError, match="cut short"):
        read(path.read_bytes()[:3000])


@pytest.mark.parametrize("column", ["dose\n500\n1.000", "animals\n50\n1.200"])
def test_a_point_that_may_group_thousands_is_not_guessed(column):
    frame = read("\n".join(f"{cell}\t{y}" for cell, y in zip(column.split(), "y01", strict=True)))
    assert isinstance(frame.iloc[1, 0], str)


def test_a_control_character_is_refused_only_in_a_column_that_is_used():
    frame = read("dose,y,lab\n0,0,a\0\n1,1,a\n")
    assert ht.trend_test("y ~ dose", frame).pvalue == 0.5
    with pytest.raises(ht.DataError, match=r"Row 0 .* 'lab', with a control character"):
        ht.trend_test("y ~ dose | lab", frame)
