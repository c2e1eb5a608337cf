"""Settings of the regional values and the tests between methods and groups."""

import itertools
import re
from typing import Literal

from pydantic import Field, field_validator

from mrsiflow.config.base import Settings

Term = tuple[str, ...]


class StatisticsSettings(Settings):
    """Regional values, and the tests between methods and between groups."""

    formula: str | None = None
    """Covariates to test, such as `group + age` or `group * session`. By default `group`, if the
    sheet has that column."""
    reference_levels: dict[str, str] = Field(default_factory=dict)
    """The level that the others are compared with, by covariate. Naming one also makes a column
    of numbers categorical. By default a level such as `control`, or else the first in order."""
    measure: Literal["molar", "molal", "ratio"] | None = None
    """What is compared between groups. By default `molar` if every scan has it, else `ratio`."""
    metabolites: tuple[str, ...] = Field(("tNAA", "tCr", "tCho", "Ins", "Glx"), min_length=1)
    """Metabolites that are tested, and brought to standard space. The regional tables hold all of
    them regardless."""
    min_subjects: int = Field(3, ge=2)
    """Subjects that each group needs; with fewer, a test gives a note and no p-value."""
    tissue_fraction: float = Field(0.6, gt=0.5, le=1)
    """Share of a voxel's grey and white matter that one of them needs for it to count as that."""
    reference_method: str | None = None
    """The method that the others are compared with. By default `fourier`, or else the first."""
    voxel_sample: int = Field(100, ge=8)
    """Voxels drawn at random for the paired tests between methods."""
    smoothing_mm: float = Field(8.0, ge=0, le=40)
    """Full width at half maximum of the smoothing before subjects are compared voxel by voxel."""
    cluster_forming_p: float = Field(0.005, ge=1e-6, le=0.05)
    """Voxels with a smaller two-sided p-value form the clusters that are tested."""
    permutations: int = Field(5000, ge=100, le=100_000)
    """Shuffles of the subjects that give the clusters their p-values."""

    @field_validator("formula")
    @classmethod
    def _parses(cls, formula: str | None) -> str | None:
        if formula is not None:
            formula_terms(formula)
        return formula

    @field_validator("reference_levels", mode="before")
    @classmethod
    def _levels_as_text(cls, levels: object) -> object:
        return {k: str(v) for k, v in levels.items()} if isinstance(levels, dict) else levels


def formula_terms(formula: str) -> tuple[Term, ...]:
    """Expand `a * b + c` to (a), (b), (c), (a, b). Names are only looked up, never evaluated."""
    terms: dict[frozenset[str], Term] = {}
    for product in formula.strip().removeprefix("~").split("+"):
        factors = [[name.strip() for name in factor.split(":")] for factor in product.split("*")]
        for name in itertools.chain(*factors):
            if not re.fullmatch(r"\w[\w .-]*", name):
                raise ValueError(
                    f"{name!r} is not a column name; join names with +, * or :, as in group + age"
                )
        if len(factors) > 4:
            raise ValueError("at most four covariates can be crossed with *")
        for order in range(1, len(factors) + 1):
            for chosen in itertools.combinations(factors, order):
                term = tuple(dict.fromkeys(itertools.chain(*chosen)))
                terms.setdefault(frozenset(term), term)
    return tuple(sorted(terms.values(), key=len))
