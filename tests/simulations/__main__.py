"""Run the long simulations. Each prints Markdown tables and its checks."""

from tests.verdicts import run_sections

NAMES = (
    *("prentice", "leroux", "size", "other_sizes", "power", "drift", "ordering", "sham_doses"),
    *("limits", "covariates", "survival", "litters", "clusters", "false_alarms", "random_studies"),
    *("strata", "min_p", "intervals", "benchmark_dose", "litter_history"),
)

if __name__ == "__main__":
    run_sections("tests.simulations", NAMES, __doc__)
