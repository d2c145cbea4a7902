import numpy as np
import pandas as pd
import pytest
import statsmodels.formula
from hypothesis import example, given
from hypothesis import strategies as st

import htcontrol as ht
from htcontrol.study.formula import parse, quote
from tests.examples import TUMORS, counts, study

OB = 2.005920  # the reference z of the pivalolactone study


def z(formula, data, **options):
    return ht.trend_test(formula, data, calibrate=False, **options).statistic


def labelled(data):
    return data.assign(study=np.where(data["historical"], "s" + data.index.astype(str), "now"))


def per_animal(data):
    rows = labelled(data).loc[data.index.repeat(data["animals"])]
    return rows.assign(tumor=rows.groupby(level=0).cumcount() < rows["tumors"])[
        ["study", "dose", "tumor"]
    ]


class Convertible:
    def __init__(self, frame):
        self.to_pandas = frame.copy


WAYS = {
    "trials by name": lambda d: z(TUMORS, d.rename(columns={"animals": "n"}), trials="n"),
    "trials as an array": lambda d: z(
        TUMORS, d.drop(columns="animals"), trials=d["animals"].to_numpy()
    ),
    "trials as a shuffled series": lambda d: z(TUMORS, d, trials=d["animals"][::-1]),
    "ratio": lambda d: z("tumors/animals~dose|historical", d),
    "sum": lambda d: z("tumors + well ~ dose | historical", d.eval("well = animals - tumors")),
    "cbind": lambda d: z("cbind(tumors, animals - tumors) ~ dose | historical", d),
    "incidences": lambda d: z(
        "seen ~ dose | historical",
        d.assign(seen=[f"{x}/{n}" for x, n in zip(d["tumors"], d["animals"], strict=True)]),
    ),
    "0/1 flag": lambda d: z(TUMORS, d.astype({"historical": int})),
    "yes/no flag": lambda d: z(
        TUMORS, d.assign(historical=d["historical"].map({True: " Yes", False: "NO"}))
    ),
    "worded flag": lambda d: z(
        TUMORS, d.assign(historical=d["historical"].map({True: "historical", False: "current"}))
    ),
    "labels": lambda d: z("tumors ~ dose | study", labelled(d)),
    "current=": lambda d: z("tumors ~ dose | study", labelled(d), current="now"),
    "unlabelled current rows": lambda d: z(
        "tumors ~ dose | study", labelled(d).replace("now", None)
    ),
    "history=": lambda d: z("tumors ~ dose", d[:3], history=d[3:][["tumors", "animals"]]),
    "missing historical dose": lambda d: z(TUMORS, d.assign(dose=d["dose"].mask(d["historical"]))),
    "per animal": lambda d: z("tumor ~ dose | study", per_animal(d)),
    "per animal, shuffled": lambda d: z(
        "tumor ~ dose | study", per_animal(d).sample(frac=1, random_state=1)
    ),
    "duplicated index": lambda d: z(TUMORS, d.set_axis([7] * len(d))),
    "nullable": lambda d: z(TUMORS, d.convert_dtypes()),
    "categorical": lambda d: z("tumors ~ dose | study", labelled(d).astype("category")),
    "text": lambda d: z(TUMORS, d.astype(str)),
    "dict": lambda d: z(TUMORS, d.to_dict("list")),
    "to_pandas": lambda d: z(TUMORS, Convertible(d)),
    "centred": lambda d: z("tumors ~ center(dose) | historical", d),
    "quoted bar": lambda d: z(
        "tumors ~ Q('a | b') | `is old`",
        d.rename(columns={"dose": "a | b", "historical": "is old"}),
    ),
    "ordered": lambda d: z(
        TUMORS, d.assign(dose=pd.cut(d["dose"], [-1, 0, 1, 2], labels=["none", "low", "high"]))
    ),
    "scores": lambda d: z(
        TUMORS,
        d.assign(dose=d["dose"].map({0: "C", 0.75: "L", 1.5: "H"})),
        scores={"C": 0, "L": 1, "H": 2},
    ),
}


@pytest.mark.parametrize("way", WAYS)
def test_every_way_of_writing_the_data_gives_the_same_z(mice, way):
    before = mice.copy()
    assert WAYS[way](mice) == pytest.approx(OB, rel=1e-6)
    pd.testing.assert_frame_equal(mice, before)


def test_terms_use_the_callers_variables_and_score_dose_zero_as_zero(mice):
    shift = 0.1
    moved = mice.assign(dose=np.log(mice["dose"] + shift) - np.log(shift))
    test = ht.trend_test("tumors ~ np.log(dose + shift) | historical", mice, calibrate=False)
    assert test.statistic == pytest.approx(z(TUMORS, moved))


def test_formulas_work_when_statsmodels_uses_formulaic(mice, monkeypatch):
    pytest.importorskip("formulaic")
    pytest.importorskip("statsmodels", "0.15")
    monkeypatch.setattr(statsmodels.formula.options, "formula_engine", "formulaic")
    fit = ht.BinomialBetaBinomial.from_formula("tumors ~ center(dose) | historical", mice).fit()
    assert fit.llf == pytest.approx(-40.568172)
    assert fit.wald_test("center(dose) = 0").statistic == pytest.approx(fit.tvalues.iloc[1] ** 2)
    assert fit.t_test([0, 1, 0]).effect == pytest.approx(0.6648, rel=1e-3)
    assert fit.predict({"dose": [0]})[0] == pytest.approx(1 / (1 + np.exp(2.3863)), rel=1e-3)


def changed(row, **values):
    data = study([1, 2, 3], [1, 0, 2]).astype(
        {"tumors": object, "dose": object, "historical": object}
    )
    data.loc[row, list(values)] = list(values.values())
    return data


@pytest.mark.parametrize(
    ("formula", "data", "message"),
    [
        (TUMORS, changed(1, tumors=51), "Row 1 has 51 tumors but only 50 animals"),
        (TUMORS, changed(4, tumors=-1), "Row 4 has -1 in 'tumors'"),
        (TUMORS, changed(2, tumors=np.inf), "Row 2 has inf in 'tumors'"),
        (TUMORS, changed(2, tumors=0.06), "Row 2 has 0.06 in 'tumors'.*proportions"),
        (TUMORS, changed(2, tumors="few"), "Row 2 has 'few' in 'tumors'"),
        (TUMORS, changed(2, tumors=pd.Timestamp("2020-01-20")), "Row 2 .* into a date"),
        (TUMORS, changed(5, dose=3), "Row 5 is historical, but has 3 in 'dose'"),
        (TUMORS, changed(1, dose="Low"), "Row 1 has 'Low' in 'dose'.*scores="),
        (TUMORS, changed(1, dose=-1), "Row 1 has -1 in 'dose'"),
        (TUMORS, changed(4, historical="maybe"), "Row 4 has 'maybe' in 'historical'"),
        (TUMORS, study([], [1, 2]), "no current rows.*'historical'"),
        (TUMORS, study([1, 2], doses=[1, 1]), "nothing to test.*'dose'"),
        (TUMORS, study([1, 2]).drop(columns="animals"), "trials=.*exposure="),
        (TUMORS, study([1, 2]).assign(plates=3), "trials=.*exposure="),
        (TUMORS, study([0, 1], [0, 1]).drop(columns="animals"), "pass trials=.*study labels"),
        ("tumours ~ dose", study([1, 2]), "Did you mean 'tumors'"),
        ("tumors ~ dos", study([1, 2]), "Did you mean 'dose'"),
        ("tumors ~ dose | history", study([1, 2]), "Did you mean 'historical'"),
        ("tumors ~ np.log(dose) | historical", changed(0, dose=0), r"np\.log1p\(dose\)"),
        ("tumors ~ dose + I(2 * dose)", study([1, 2, 3]), r"collinear: 'I\(2 \* dose\)'"),
        ("tumors ~ C(dose)", study([1, 2, 3]), "has 2 columns"),
        ("tumors ~ dose - 1", study([1, 2]), "intercept"),
        ("tumors ~ sex + dose", study([1, 2]).assign(sex="F"), "put 'dose' first"),
        ("tumors ~ dose | study", study([1, 2, 3]).assign(study=list("abc")), "one of 'b', 'c'"),
        ("revertants ~ dose", counts([12.5, 3]), "Row 0 has 12.5 in 'revertants'.*plate means"),
        ("revertants ~ dose", counts([12, 3], size=[3, 0]), "Row 1 has 0 in 'plates'"),
        (TUMORS, "study.csv", "read_table"),
    ],
)
def test_bad_input_names_the_column_and_the_row(formula, data, message):
    with pytest.raises(ht.DataError, match=message):
        ht.trend_test(formula, data)


def test_incomplete_rows_and_empty_groups_are_dropped_with_a_warning(mice):
    extra = pd.DataFrame(
        {"dose": [0, 1], "tumors": [np.nan, 0], "animals": [20, 0], "historical": False}
    )
    data = pd.concat([mice, extra], ignore_index=True)
    with pytest.warns(UserWarning) as caught:
        assert z(TUMORS, data) == pytest.approx(OB, rel=1e-6)
    assert [str(w.message).split(" for ")[0] for w in caught] == [
        "1 row was dropped",
        "1 group was dropped",
    ]
    with pytest.raises(ht.DataError, match="Row 26 has no value in 'tumors'"):
        z(TUMORS, data, missing="raise")


def test_likely_slips_in_marking_history_are_warned_of(mice):
    with pytest.warns(UserWarning, match="24 rows have a dose of 0"):
        z("tumors ~ dose", mice)
    with pytest.warns(UserWarning, match="24 rows have a dose of 0"):
        z("tumors ~ dose", mice, history=mice[3:])
    with pytest.warns(UserWarning, match="24 rows have a dose of 0"):
        z(TUMORS, mice.assign(historical=False))
    with pytest.warns(UserWarning, match="'historical' is empty"):
        z(TUMORS, mice[:3].assign(historical=np.nan))
    data = labelled(mice)
    data.loc[0, "study"] = "noww"
    with pytest.warns(UserWarning, match="has no control group"):
        z("tumors ~ dose | study", data)


PIECES = [
    "tumors",
    "dose",
    "historical",
    "animals",
    "np.log1p",
    "C",
    "I",
    "Q",
    "cbind",
    "center",
    "1",
    "0",
    "é",
    *"~~||+-*/:()[]{}'\"`,.\\ \n#=%",
]
PHRASES = st.lists(st.sampled_from(PIECES), max_size=5).map("".join)


@given(
    st.one_of(
        st.tuples(PHRASES, PHRASES, PHRASES).map(
            lambda p: "tumors{} ~ dose{} | historical{}".format(*p)
        ),
        PHRASES.map("tumors ~ {}".format),
        PHRASES.map("{} ~ dose".format),
    )
)
@example("tumors ~ tumors,np.log1p")
@pytest.mark.filterwarnings("ignore")
def test_any_formula_gives_a_pvalue_or_a_data_error(formula):
    try:
        pvalue = ht.trend_test(formula, study([1, 2, 5], [1, 0, 2]), calibrate=False).pvalue
    except ht.DataError:
        return
    assert 0 <= pvalue <= 1


@given(st.text(max_size=30))
def test_any_name_survives_quoting_and_any_text_is_split_or_refused(text):
    assert parse(f"y ~ x | {quote(text)}").groups == (text,)
    try:
        assert parse(text).terms
    except ht.DataError as error:
        assert str(error)


def test_a_study_label_is_one_however_its_accent_is_encoded(mice):
    data = labelled(mice)
    data.loc[~data["historical"], "study"] = ["Zu\u0308rich", "Z\u00fcrich", "Z\u00dcRICH"]
    assert z("tumors ~ dose | study", data) == pytest.approx(OB)


@pytest.mark.parametrize("dtype", ["float32", "Float32", "float[pyarrow]"])
def test_single_precision_doses_keep_the_exact_tests_ties(dtype):
    pytest.importorskip("pyarrow")
    whole = study([1, 2, 3, 6])
    tenths = whole.assign(dose=whole["dose"] / 10).astype({"dose": dtype})
    pvalues = [ht.trend_test("tumors ~ dose", data).pvalue for data in (whole, tenths)]
    assert pvalues[1] == pytest.approx(pvalues[0], rel=1e-12)


def test_bundled_data_sets_carry_their_source_and_are_fresh_copies():
    for name in ht.datasets.names():
        data = ht.datasets.load(name)
        assert data.attrs["source"]
        data["extra"] = 0
        assert "extra" not in ht.datasets.load(name)
