"""All that differs between proportions and counts."""

from htcontrol.families.binomial import BINOMIAL
from htcontrol.families.poisson import POISSON

FAMILIES = {family.name: family for family in (BINOMIAL, POISSON)}
