import io
import zipfile

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import htcontrol as ht
from htcontrol.io import binary
from tests.examples import workbook

TEXT = """study,dose,tumors,animals
Étude µ,0,0,50
Étude µ,2.5,1,50
Étude µ,1000,4,50
A,0,1,1200
B,0,0,60
"""
CLEAN = pd.read_csv(io.StringIO(TEXT))
ROWS = [list(CLEAN), *CLEAN.to_numpy().tolist()]
GERMAN = TEXT.replace(",", ";").replace(".", ",")


def read(content, **options):
    return ht.read_table(
        io.BytesIO(content.encode() if isinstance(content, str) else content), **options
    )


def same(found, wanted=CLEAN):
    assert found.to_dict("list") == wanted.to_dict("list")
    assert [dtype.kind for dtype in found.dtypes] == [dtype.kind for dtype in wanted.dtypes]


SAVED = {
    **{
        name: TEXT.encode(name)
        for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
    },
    "windows lines": TEXT.replace("\n", "\r\n"),
    "old mac lines": TEXT.replace("\n", "\r"),
    "tabs": TEXT.replace(",", "\t"),
    "decimal commas": GERMAN,
    "sep line": "sep=;\n" + GERMAN,
    "thousands points": GERMAN.replace("1000", "1.000").replace("1200", "1.200"),
    "thousands commas": TEXT.replace("1000", '"1,000"').replace("1200", '"1,200"'),
    "thousands spaces": GERMAN.replace("1000", "1\u202f000"),
    "title": "Study 12, rats\nYear,2020\n\n" + TEXT,
    "footnotes": TEXT + "\n* Survivors only, as usual\nSource: our archive\n",
    "empty rows and columns": "".join(f",{line},,\n,,,,,,\n" for line in TEXT.splitlines()),
    "case and padding": TEXT.replace("study,dose", " Study , DOSE").replace(
        "Étude µ,2.5", "étude µ\xa0, 2.5 "
    ),
    "units": TEXT.replace("µ,0", "µ,Vehicle")
    .replace("2.5", "2.5 mg/kg")
    .replace("1000", '"1,000 MG / KG"'),
    "units row": TEXT.replace("animals\n", "animals\n,mg/kg,-,(n)\n"),
    "significance stars": TEXT.replace(",4,", ",4**,"),
    "repeated header": TEXT.replace("A,", "study,dose,tumors,animals\nA,"),
    "xlsx": workbook(
        notes=[["Read me"]], data=[["Table 1"], [], *([None, *row] for row in ROWS), [], ["a Note"]]
    ),
    "merged cells": workbook(lambda sheet: sheet.merge_cells("A2:A4"), data=ROWS),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_file_as_people_save_it_reads_as_the_clean_one(name):
    same(read(SAVED[name]))


def test_xls_parquet_and_sas_transport_read_as_the_clean_file(tmp_path):
    xlwt, pyreadstat = pytest.importorskip("xlwt"), pytest.importorskip("pyreadstat")
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for i, row in enumerate(ROWS):
        for j, cell in enumerate(row):
            sheet.write(i, j, cell)
    book.save(str(tmp_path / "a.xls"))
    CLEAN.to_parquet(tmp_path / "a.parquet")
    for version in (5, 8):
        pyreadstat.write_xport(
            CLEAN.rename(columns=str.upper),
            str(tmp_path / f"{version}.xpt"),
            file_format_version=version,
        )
    for path in tmp_path.iterdir():
        same(ht.read_table(path))
        with pytest.raises(ht.DataError, match="cut short"):
            read(path.read_bytes()[:1001])


def test_a_cyrillic_code_page_is_detected():
    text = TEXT.replace("Étude µ", "Исследование на крысах")
    same(read(text.encode("cp1251")), pd.read_csv(io.StringIO(text)))


@pytest.mark.parametrize(
    "tail",
    [
        "Total,,6,1410\n",
        "TOTAL:,0,6,1410\nMean,,1.2,282\nSD,,1.6,513\n",
        "Mean ± SD,,1.2 ± 1.6,\n",
    ],
)
def test_a_total_is_dropped_with_a_warning(tail):
    with pytest.warns(UserWarning, match=r"not a study.*row 7"):
        same(read(TEXT + tail))


def test_an_endpoint_called_total_stays():
    assert (
        len(read("tumor,dose,seen\nAdenoma,0,1/50\nAdenoma,1,2/50\nTotal,0,3/50\nTotal,1,4/50\n"))
        == 4
    )


def test_ids_stay_apart_and_percentages_stay_text():
    frame = read("study,dose,tumors\n1.1,0,4%\n1.10,0,2%\n")
    assert frame[["study", "tumors"]].to_numpy().tolist() == [["1.1", "4%"], ["1.10", "2%"]]


def test_incidences_are_a_response_and_a_formula_matches_any_case():
    frame = read("Dose (ppm);Tumors\nControl;0/50\n10;2 / 50 (4%)\n20;6/48*\n")
    plain = {"dose": [0, 10, 20], "tumors": [0, 2, 6], "animals": [50, 50, 48]}
    assert (
        ht.trend_test("TUMORS ~ dose", frame).pvalue == ht.trend_test("tumors ~ dose", plain).pvalue
    )


def test_a_sheet_is_chosen_by_name_or_position():
    content = workbook(males=ROWS[:4], females=ROWS)
    same(read(content, sheet="Females"))
    same(read(content, sheet=1))
    with pytest.warns(UserWarning, match="'males' was read"):
        read(content)
    with pytest.raises(ht.DataError, match="Did you mean 'males'"):
        read(content, sheet="mals")


def test_an_ambiguous_figure_needs_the_decimal_mark():
    text = "dose;tumors\n0;1\n1,125;2\n"
    with pytest.raises(ht.DataError, match=r"'1,125' in 'dose', which may be 1125 or 1\.125"):
        ht.trend_test("tumors ~ dose", read(text), trials=50)
    assert [read(text, decimal=mark)["dose"][1] for mark in ",."] == [1.125, 1125]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (" \n\n", "empty"),
        ("dose,tumors\n", "no rows"),
        (bytes(range(256)) * 4, "binary"),
        (b"%PDF-1.7 ...", "a PDF"),
        (TEXT[:-6], "cut short"),
        (TEXT + '"C,0', "quotes"),
        (TEXT.encode("utf-16")[:-1], "cut short"),
        (TEXT.encode().replace(b"A,", b"\xff,"), "Row 5 is not UTF-8"),
        (workbook(data=ROWS)[:-200], "cut short"),
        (workbook(lambda sheet: sheet.cell(1_000_000, 16_000, "x"), data=ROWS), "stray cells"),
        (TEXT.replace("1000", "1,000"), "Row 4 has 5 cells"),
        (TEXT.replace("animals", "Dose"), "Several columns are named 'dose'"),
        ("0,1,50\n1,2,50\n", "no header"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_bad_file_gets_one_message_that_names_the_cause(content, message):
    with pytest.raises(ht.DataError, match=message):
        read(content)


def test_large_input_is_refused_before_it_is_read(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(501 * 10**6)
    with pytest.raises(ht.DataError, match="over 500 MB"):
        ht.read_table(tmp_path / "huge.csv")
    monkeypatch.setattr(binary, "LARGEST", 10**6)
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(2 * 10**6))
    with pytest.raises(ht.DataError, match="unpacked"):
        ht.read_table(tmp_path / "packed.xlsx")


CELLS = [
    "dose",
    "tumors",
    "study",
    "",
    "0",
    "1,250",
    "1.5",
    "1e999",
    "2/50",
    "Total",
    "Control",
    "5 ppm",
    "true",
    "NA",
    "Jan-20",
    '"',
    "(n)",
    "9" * 30,
    "\n",
    "٣",
]
TABLES = st.tuples(
    st.lists(st.lists(st.sampled_from(CELLS), max_size=4), max_size=7), st.sampled_from(",;\t ")
)


@st.composite
def damaged(draw):
    content = draw(
        st.sampled_from([TEXT.encode(), SAVED["utf-16"], SAVED["cp1252"], SAVED["xlsx"]])
    )
    cut = draw(st.integers(0, len(content)))
    return content[:cut] + draw(st.binary(max_size=4)) + content[cut + draw(st.integers(0, 9)) :]


@given(
    st.one_of(
        st.binary(max_size=60),
        damaged(),
        TABLES.map(lambda t: "\n".join(map(t[1].join, t[0]))),
        TABLES.map(lambda t: workbook(data=t[0])),
    )
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_any_input_gives_a_frame_or_a_data_error(content):
    try:
        frame = read(content)
    except ht.DataError:
        return
    assert not frame.empty
    assert frame.columns.is_unique
