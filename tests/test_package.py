import doctest
import re
import subprocess
import sys

import pytest

import htcontrol as ht
from htcontrol.errors import require
from tests import random_studies
from tests.examples import ROOT


def test_no_folder_but_families_asks_which_family_it_holds():
    question = re.compile(
        r"(?:\bis|is not|[=!]=|\bin) +\(?(?:BINOMIAL|POISSON)\b|family(?:\.name)? *[=!]= *['\"]"
        r"|isinstance\([^)]*\b(?:Binomial|Poisson)\b"
    )
    assert question.search("if family is BINOMIAL:")
    files = [path for path in (ROOT / "htcontrol").rglob("*.py") if path.parent.name != "families"]
    assert [path for path in files if question.search(path.read_text("utf-8"))] == []


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)


def test_importing_prints_nothing_and_changes_no_setting():
    done = python(
        "import warnings, numpy as np, pandas, scipy.special, scipy.sparse, statsmodels.api, "
        "joblib, tqdm\n"
        "def state(): return np.geterr(), np.get_printoptions(), list(warnings.filters), "
        "np.random.get_state()[1].tolist()\n"
        "before = state()\n"
        "from htcontrol import *\n"
        "assert state() == before\n"
        "import sys; assert 'matplotlib.pyplot' not in sys.modules"
    )
    assert done.stdout + done.stderr == ""


def test_help_does_not_load_the_numerical_libraries():
    code = (
        "import sys, htcontrol.cli as c\ntry: c.main(['--help'])\nexcept SystemExit: "
        "print('numpy' in sys.modules)"
    )
    assert python(code).stdout.endswith("False\n")


def test_every_public_object_has_an_example():
    objects = [getattr(ht, name) for name in ht.__all__ if name != "__version__"]
    objects += [
        getattr(module, name) for module in (ht.plots, ht.datasets) for name in module.__all__
    ]
    lacking = [
        o for o in objects if callable(o) and not doctest.DocTestParser().get_examples(o.__doc__)
    ]
    assert not lacking


def test_a_missing_extra_gives_the_install_command():
    with pytest.raises(ImportError, match=r'pip install "\.\[plot\]"'):
        require("a_module_that_is_not_installed", "plot")


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("seed", [*range(40), 95, 109, 150, 167, 480, 2016, 4905])
def test_a_random_study_gets_an_answer(family, seed):
    random_studies.check_study(family, seed)
