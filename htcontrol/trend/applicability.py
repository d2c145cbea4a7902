"""Which method a name means, and which methods a sample cannot support."""

from typing import Any

import numpy as np

from htcontrol.arguments import listing, suggestion
from htcontrol.errors import DataError
from htcontrol.families import FAMILIES
from htcontrol.families.family import Family
from htcontrol.study.study import Study
from htcontrol.trend.adjusted_score import null_columns
from htcontrol.trend.inference import Sample
from htcontrol.trend.methods.registry import (
    EMPIRICAL_BAYES,
    METHODS,
    Method,
    find_method,
    moment_twin,
)


def named_method(family: Family, wanted: Any, scaled: bool = False) -> Method:
    """Look a method up. With a scale, a plain name means its estimating-equation twin."""
    method = find_method(family, str(wanted))
    if method is None:
        known = list(dict.fromkeys(n for m in METHODS[family] for n in (m.name, m.symbol)))
        others = [f.words.data for f in FAMILIES.values() if find_method(f, str(wanted))]
        problem = f"is for {others[0]} only." if others else "is not known."
        hint = suggestion(str(wanted), known)
        raise DataError(f"method={wanted!r} {problem}{hint} Choose from {listing(known, 30)}.")
    if scaled and not method.takes_scale and str(wanted).strip().lower() != method.symbol.lower():
        return moment_twin(family, method)
    return method


def refusal(sample: Sample, method: Method) -> str | None:
    """Say why a method does not apply, if it does not."""
    layout, symbol = sample.layout, method.symbol
    if not method.borrows:
        return None
    if sample.plates is not None and not method.takes_scale:
        twin = moment_twin(layout.family, method).symbol
        return f"{symbol} rests on the Poisson likelihood, and so takes no scale=. Use {twin}."
    if method is EMPIRICAL_BAYES and not layout.simple:
        return "EB, the empirical-bayes test, takes no covariates. Use method='exchangeable'."
    if method.estimator.by == "moments":
        twin = symbol.replace("-M", "-EE")
        if not layout.simple:
            return f"{symbol}, the moment estimator, takes no covariates. Use {twin}."
        sizes = layout.sizes[layout.groups :]
        if sizes.size and np.ptp(sizes) > 1e-9 * sizes.max():
            return f"{symbol}, the moment estimator, needs equal historical exposures. Use {twin}."
    if method.estimator.source == "history" and not layout.simple and layout.study.any():
        history, everything = (null_columns(layout, layout.study > least) for least in (0, -1))
        if history.sum() < everything.sum():
            return (
                f"{symbol} estimates the background from history alone, which says nothing of "
                "this study's covariates. Use method='exchangeable'."
            )
    return None


def has_source(sample: Sample, method: Method) -> bool:
    """Whether there is anything for a method to borrow from: history, or a known prior."""
    known = method is EMPIRICAL_BAYES and not isinstance(sample.prior, str)
    return known or bool(sample.layout.study.any())


def check_tested_term(study: Study) -> None:
    """Refuse a tested term that is not one slope."""
    terms = study.terms
    columns = terms.slices[terms.tested]
    if columns.stop - columns.start > 1:
        raise DataError(
            f"The tested term {terms.tested!r} has {columns.stop - columns.start} columns, but a "
            "trend test needs one. Use the dose or its scores=, or a model's lr_test()."
        )
