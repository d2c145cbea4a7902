import os

import pytest
from hypothesis import HealthCheck, settings

import htcontrol as ht

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=100,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile(
    "long", settings.get_profile("quick"), derandomize=False, max_examples=8000
)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


@pytest.fixture
def mice():
    return ht.datasets.load("pivalolactone")


@pytest.fixture
def ames():
    return ht.datasets.load("coal_tar")
