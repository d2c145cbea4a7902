import hashlib
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest

import htcontrol as ht
from tests.examples import shared
from tests.send_packages import FINDINGS, domains, write

SAMPLES = ("cber3", "cj16050", "ffu", "instem", "nimble", "pds", "pointcross")
FORMULA, BY = "affected ~ dose | study", ["sex", "organ", "finding"]


def small(study="A", **options):
    return domains(study, **{"size": 8, "findings": FINDINGS[:6]} | options)


def tally(frame, keys):
    return frame.groupby(keys)["affected"].agg(["sum", "size"])


@pytest.mark.parametrize("name", SAMPLES)
def test_every_sample_package_loads(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        frame = ht.read_send(shared(f"send/{name}"))
    assert frame.empty == (name == "cj16050")  # which has no MI
    assert not frame.duplicated(["animal", "organ", "finding"]).any()


def test_pointcross_matches_its_tally():
    folder = shared("send/pointcross")
    frame, sets = (
        ht.read_send(folder),
        ht.read_table(folder / "dm.xpt").set_index("usubjid")["setcd"],
    )
    ours = tally(
        frame.assign(set=frame["animal"].map(sets).astype(str)),
        ["sex", "set", "dose", "organ", "finding"],
    )
    wanted = pd.read_csv(shared("send/expected_pointcross.csv"), dtype={"SETCD": str})
    wanted = wanted.set_index(["SEX", "SETCD", "dose", "MISPEC", "MISTRESC"])
    assert ours.loc[wanted.index].to_numpy().tolist() == wanted.to_numpy().tolist()
    assert ours["sum"].sum() == wanted["affected"].sum()
    assert set(frame["phase"]) == {"main", "recovery"}


def test_counts_are_of_examined_organs_and_a_tumor_in_both_domains_counts_once(tmp_path):
    frames = small(size=40)
    frame, mi = ht.read_send(write(tmp_path / "a", frames)), frames["mi"]
    assert (mi["MISTAT"] == "NOT DONE").any()
    assert len(frames["tf"]) > 10
    for (organ, finding), (affected, examined) in tally(frame, ["organ", "finding"]).iterrows():
        own = mi[mi["MISPEC"].eq(organ) & mi["MISTAT"].eq("")]
        assert (affected, examined) == (own["MISTRESC"].eq(finding).sum(), own["USUBJID"].nunique())
    assert frame["fatal"].sum() == mi["MIDTHREL"].eq("Y").sum()
    days = pd.to_datetime(frames["ds"].set_index("USUBJID")["DSSTDTC"]) - pd.Timestamp(2025, 2, 28)
    assert frame["day"].tolist() == days.dt.days[frame["animal"]].tolist()
    assert set(frame.loc[~frame["neoplasm"], "finding"]) == {"HYPERTROPHY", "NEPHROPATHY, CHRONIC"}


def test_a_zip_a_list_and_a_folder_of_folders_agree_and_no_file_changes(tmp_path):
    folders = [write(tmp_path / "all" / name, small(name)) for name in "AB"]
    archive = shutil.make_archive(str(tmp_path / "all"), "zip", tmp_path / "all")

    def state():
        return {path: hashlib.sha256(path.read_bytes()).digest() for path in tmp_path.rglob("*.*")}

    before = state()
    for source in (archive, tmp_path / "all"):
        pd.testing.assert_frame_equal(ht.read_send(source), ht.read_send(folders))
    assert state() == before
    with pytest.raises(ht.DataError, match="given twice"):
        ht.read_send([folders[0], folders[0]])


def test_history_is_matching_controls_and_an_unseen_finding_is_zero(tmp_path):
    now = write(tmp_path / "now", small("NOW", size=30))
    clean = [(*row[:3], 0, 1, False) for row in FINDINGS[:6]]
    past = [
        write(tmp_path / "p1", small("P1", year=2020, findings=clean)),
        write(tmp_path / "p2", small("P2", year=2021, strain="F344")),
        write(tmp_path / "p3", small("P3", year=2022, findings=FINDINGS[5:6])),  # no liver
    ]
    together = ht.read_send([now, *past])
    for data, options in (
        (together, {"current": "NOW"}),
        (ht.read_send(now), {"history": ht.read_send(past)}),
    ):
        with pytest.warns(UserWarning, match="'P2' was left out of history: its strain is F344"):
            table = ht.screen(FORMULA, data, BY, **options).set_index(BY)
        row = table.loc["M", "LIVER", "HYPERTROPHY"]
        assert (row["historical_studies"], row["historical_rate"]) == (1, 0)


def test_satellites_are_marked_and_left_out_with_a_note(tmp_path):
    frames = small(size=20)
    frames["ds"].loc[:4, "DSDECOD"] = "RECOVERY SACRIFICE"
    frames["ds"].loc[5:6, "DSDECOD"] = "INTERIM SACRIFICE"
    frame = ht.read_send(write(tmp_path / "a", frames)).query(
        "sex == 'M' and finding == 'HYPERTROPHY'"
    )
    test = ht.trend_test("affected ~ dose", frame)
    assert test.groups["size"].sum() == frame["phase"].eq("main").sum() == len(frame) - 7
    assert "5 recovery and 2 interim animals were left out" in " ".join(test.notes)


def test_two_kinds_of_control_are_not_pooled_in_silence():
    frame = ht.read_send(shared("send/instem"))
    with pytest.warns(UserWarning) as caught:
        ht.screen("affected ~ dose", frame, BY)
    assert any("Vehicle Control" in str(each.message) for each in caught)


def _edit(domain, column, value):
    def change(frames):
        frames[domain].loc[3, column] = value

    return change


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda frames: frames.pop("ds"), "a/ds.xpt is missing"),
        (_edit("dm", "SETCD", "X"), "a/tx.xpt: animal 'A-0003' has no dose"),
        (
            _edit("ds", "DSSTDTC", "2025-02-27"),
            "a/ds.xpt: animal 'A-0003' died before its first dose",
        ),
        (_edit("ds", "DSSTDTC", "2026-05"), "a/ds.xpt: animal 'A-0003' has no day of death"),
        (_edit("mi", "USUBJID", "Z"), "a/mi.xpt: animal 'Z' is not in dm.xpt"),
        (_edit("dm", "USUBJID", "A-0002"), "a/dm.xpt: animal 'A-0002' has two rows"),
    ],
)
def test_a_fault_names_the_file_and_the_animal(tmp_path, change, message):
    frames = small()
    change(frames)
    with pytest.raises(ht.DataError, match=message):
        ht.read_send(write(tmp_path / "a", frames))


def test_a_tumor_file_scores_its_groups_and_knows_an_unexamined_organ(tmp_path):
    rows = [
        ("1", 1, 700, 2, "", "", np.nan, np.nan),
        ("2", 1, 600, 1, "", "Liver", np.nan, 3),
        ("3", 3, 500, 1, "Adenoma", "Liver", 1, 1),
        ("4", 3, 700, 2, "Adenoma", "Liver", 2, 1),
        ("5", 3, 365, 3, "", "", np.nan, np.nan),
    ]
    columns = [
        "ANIMLNUM",
        "DOSEGP",
        "DTHSACTM",
        "DTHSACST",
        "TUMORNAM",
        "ORGANNAM",
        "DEATHCAU",
        "ORGANEXM",
    ]
    table = pd.DataFrame(rows, columns=columns).assign(SEX="F", ANIMLEXM=1)
    with pytest.warns(UserWarning, match="group numbers, and no doses"):
        frame = ht.read_send(write(tmp_path / "a", {"tumor": table}) / "tumor.xpt")
    assert frame[["animal", "dose", "phase", "affected", "fatal"]].to_numpy().tolist() == [
        ["1", 0, "main", False, False],
        ["3", 1, "main", True, True],
        ["4", 1, "main", True, False],
        ["5", 1, "interim", False, False],
    ]
