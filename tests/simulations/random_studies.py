"""5,000 random studies of each family, through every test and model."""

from joblib import Parallel, delayed

from tests.random_studies import check_study
from tests.verdicts import check

STUDIES = 5000


def _problem(family, seed):
    try:
        check_study(family, seed)
    except Exception as error:
        return f"seed {seed}: {error!r:.100}"
    return None


def run(jobs):
    for family in ("binomial", "poisson"):
        found = Parallel(jobs)(delayed(_problem)(family, seed) for seed in range(STUDIES))
        problems = list(filter(None, found))
        print(*problems, sep="\n")
        claim = "without an exception, a NumPy warning or an unexplained NaN"
        check(f"{STUDIES - len(problems):,} of {STUDIES:,} {family} studies {claim}", not problems)
