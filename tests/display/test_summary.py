import csv
import io

import pytest
from statsmodels.iolib.summary import Summary

import htcontrol as ht

NAME = "=<b>50%_$x$&</b>"


@pytest.mark.parametrize(
    "make", [ht.trend_test, lambda *given: ht.BetaBinomial.from_formula(*given).fit()]
)
def test_a_users_label_stays_text_in_every_format(mice, make):
    summary = make(
        f"tumors ~ Q({NAME!r}) | historical", mice.rename(columns={"dose": NAME})
    ).summary()
    assert isinstance(summary, Summary)
    assert NAME in summary.as_text()
    assert "<b>" not in summary._repr_html_()
    assert "=&lt;b&gt;50%_$x$&amp;" in summary.as_html()
    assert r"50\%\_\$x\$\&" in summary.as_latex()
    cells = [cell for row in csv.reader(io.StringIO(summary.as_csv())) for cell in row]
    assert "'" + NAME in cells
    assert not any(cell.startswith("=") for cell in cells)
