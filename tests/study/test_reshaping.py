import pandas as pd
import pytest

import htcontrol as ht
from tests.examples import shared


def test_a_printed_table_becomes_long_and_is_not_changed():
    wide = pd.DataFrame(
        {
            "tumor": ["A", "B"],
            "Control": ["1/50 (2%)", "0/49"],
            "500 mg/kg": ["3/50*", "-"],
            "1000 mg/kg": ["9/48", "2/50"],
        }
    )
    before = wide.copy()
    assert ht.to_long(wide).to_numpy().tolist() == [
        ["A", 0, 1, 50],
        ["A", 500, 3, 50],
        ["A", 1000, 9, 48],
        ["B", 0, 0, 49],
        ["B", 1000, 2, 50],
    ]
    pd.testing.assert_frame_equal(wide, before)


def test_a_column_of_history_is_no_dose():
    with pytest.warns(UserWarning, match="no dose group"):
        long = ht.to_long({"0": ["1/50"], "10": ["4/50"], "Historical": ["12/600"]})
    assert long["dose"].tolist() == [0, 10]


def test_a_column_for_each_tumor_keeps_every_count():
    wide = pd.read_csv(shared("studies/ntp491_female_mice.csv"))
    long = ht.to_long(wide, "t*")
    assert (
        long.groupby(["group", "finding"])["affected"].sum().unstack().to_dict()
        == wide.groupby("group").sum().filter(regex="^t").to_dict()
    )


@pytest.mark.parametrize(
    ("table", "findings", "message"),
    [
        ({"0": ["1/50", "3 of 50"], "10": ["4/50", "1/50"]}, None, "Row 1 .*3 of 50"),
        ({"dose": [0, 1], "a": [0, 2]}, ["a"], "Row 1 has 2 in 'a'"),
        ({"dose": [0, 1], "a": [0, 1]}, None, "findings="),
    ],
)
def test_what_is_unclear_is_refused(table, findings, message):
    with pytest.raises(ht.DataError, match=message):
        ht.to_long(table, findings)
