import joblib
import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.multitest import multipletests

import htcontrol as ht

FORMULA, BY = "affected ~ dose | study", ["sex", "organ"]


@pytest.fixture(scope="module")
def data():
    return ht.datasets.load("simulated_bioassay")


def run(data, **options):
    return ht.screen(FORMULA, data, BY, n_resamples=499, **options).set_index(BY).sort_index()


@pytest.fixture(scope="module")
def table(data):
    return run(data)


def test_each_row_is_a_single_test(data, table):
    for key, rows in data.groupby(BY):
        test = ht.trend_test(FORMULA, rows, n_resamples=499, on_conflict="ignore")
        row = table.loc[key]
        rates = rows.query("study != 'current'")["affected"]
        assert row[["pvalue", "pvalue_without_history", "pvalue_compatibility"]].tolist() == [
            test.pvalue,
            test.without_history.pvalue,
            test.pvalue_compatibility,
        ]
        assert row[
            ["historical_rate", "historical_min", "historical_max"]
        ].tolist() == pytest.approx([rates.mean() / 50, rates.min() / 50, rates.max() / 50])
        assert row["fda_level"] == (0.025 if rates.sum() <= 6 else 0.005)
    assert (
        table["pvalue_adjusted"].tolist()
        == multipletests(table["pvalue"], method="holm")[1].tolist()
    )
    assert table.index[table["fda_significant"]].tolist() == [("Male", "Kidney")]


def test_digits_depend_on_neither_the_order_nor_the_workers(data, table):
    pd.testing.assert_frame_equal(
        run(data.sample(frac=1, random_state=0), n_jobs=2), table, check_exact=True
    )


def test_the_same_call_runs_on_a_dask_cluster(data, table):
    distributed = pytest.importorskip("distributed")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        with joblib.parallel_config(backend="dask"):
            found = run(data, n_jobs=2)
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    pd.testing.assert_frame_equal(found, table, check_exact=True)
    assert len(done) == 2
    assert sum(done.values()) > 0


def test_a_second_table_is_matched_whatever_its_case(data, table):
    past = data[data["study"] != "current"].drop(columns="dose")
    past = past.assign(organ=past["organ"].str.upper().replace("SKIN", "SKINN") + " ")
    found = run(data[data["study"] == "current"], history=past)
    skin = found.index.get_level_values("organ") == "Skin"
    assert found["pvalue"][~skin].equals(table["pvalue"][~skin])
    assert found["pvalue"][skin].equals(table["pvalue_without_history"][skin])
    assert found["note"][skin].str.contains("no such endpoint. Did you mean").all()


def test_an_endpoint_that_fails_does_not_stop_the_others(data, table):
    with pytest.warns(UserWarning, match="1 of 20 endpoints were not tested"):
        found = run(data.assign(affected=np.where(data.index == 17, 99, data["affected"])))
    assert "Row 17 has 99 affected" in found.loc[("Male", "Brain"), "note"]
    assert found["pvalue"].dropna().equals(table["pvalue"].drop(("Male", "Brain")))


def test_a_formula_sees_the_callers_variables_in_the_workers(data):
    def root(dose):
        return dose**0.5

    found = ht.screen("affected ~ root(dose) | study", data, BY, None, 2, calibrate=False)
    plain = ht.screen(FORMULA, data.assign(dose=root(data["dose"])), BY, None, calibrate=False)
    assert np.allclose(found["pvalue_adjusted"], plain["pvalue"])


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("afected ~ dose | study", {"by": BY}, "Did you mean 'affected'"),
        (FORMULA, {"by": "organs"}, "Did you mean 'organ'"),
        (FORMULA, {"by": BY, "adjust": "x"}, "adjust="),
        (FORMULA, {"by": BY, "n_jobs": 0}, "n_jobs"),
    ],
)
def test_a_mistake_in_the_call_is_one_error(data, formula, options, message):
    with pytest.raises(ht.DataError, match=message):
        ht.screen(formula, data, **options)
