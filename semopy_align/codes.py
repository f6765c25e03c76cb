"""Every kind of warning: its code, how much it matters, and its cause in a few words.

A code is public and stable. docs/warnings.md explains each one.
"""

from typing import Literal, NamedTuple

Level = Literal["serious", "caution", "note"]
LEVELS: tuple[Level, ...] = ("serious", "caution", "note")


class Kind(NamedTuple):
    """`cause` is what the verdict says of the groups concerned."""

    level: Level
    cause: str


def _kinds(level: Level, causes: dict[str, str]) -> dict[str, Kind]:
    return {code: Kind(level, cause) for code, cause in causes.items()}


# The means of the groups concerned must not be compared.
_SERIOUS = {
    "answer-coding": "the answers seem to be coded differently",
    "improper-alignment": "the alignment has no proper solution",
    "inadmissible-solution": "the data do not determine some parameters",
    "logit-metric": "fixed parameters seem to be in another metric than the estimator's",
    "most-flagged": "most item parameters are non-invariant",
    "unmatched-factors": "the rotated factors are not those of the other groups",
    "weak-factor": "the items may share no factor",
}
# The conclusion may change.
_CAUTIONS = {
    "alignment-pull": "the non-invariant items bias the estimates",
    "covariate-origin": "the groups are compared at covariate values far from the data",
    "category-order": "the answer categories may be in the wrong order",
    "extreme-correlation": "a polychoric correlation is extreme or inconsistent",
    "extreme-moderator": "one person has an extreme value of a moderator",
    "factor-direction": "the direction of a factor is in doubt",
    "failed-resamples": "many resamples could not be used",
    "families": "the means compare less well between families of groups than within them",
    "few-answers": "few people answered an item",
    "few-clusters": "there are too few clusters or replicates for reliable standard errors",
    "few-imputations": "there are too few imputed data sets for a Bayesian fit",
    "group-fit": "the model fits poorly there",
    "heywood-case": "the solution is improper (a Heywood case)",
    "imputed-sets": "the imputed data sets may not be imputations of one sample",
    "influential-group": "one group decides a test in the regression of means",
    "invariance-not-tested": "invariance was not tested",
    "linking-error": "the means depend on the choice of items, so standard errors are too small",
    "local-optimum": "a better solution may exist",
    "many-flagged": "many item parameters are non-invariant",
    "missing-code": "some values look like codes for missing values",
    "model-fit": "the model fits poorly",
    "opposite-loading": "an item loads in the opposite direction",
    "other-design": "new groups were fitted without the scale's survey design",
    "outside-range": "a moderator lies outside the range that was fitted",
    "poor-mixing": "the Markov chains have not converged",
    "reference-pull": "fixing the reference group has moved its mean",
    "replicate-method": "the replicate weights do not match their stated method",
    "rival-alignment": "a second alignment fits about as well, with different means",
    "rough-integration": "the numerical integration is not precise",
    "rounded-ids": "long ids may have lost their last digits",
    "similar-labels": "two group labels differ only in spelling",
    "small-epsilon": "a small epsilon makes the standard errors unreliable",
    "small-level": "few people are at one level of a moderator",
    "two-step-errors": "the two-step model's standard errors are too small",
    "weak-free-alignment": "the free alignment is poorly identified",
    "weak-link": "the scales are linked by too few items or people",
}
# Good to know.
_NOTES = {
    "active-bound": "an estimate is at a bound",
    "absent-item": "an item has no values in some groups",
    "categorical-covariate": "the categories of a covariate were used as numbers",
    "cluster-ids": "cluster ids repeat across strata",
    "empty-category": "nobody chose an answer category",
    "estimator-changed": "another estimator was used",
    "failed-model": "a further model could not be fitted",
    "few-resamples": "there are few resamples",
    "file-reading": "a part of the file could be read in another way",
    "fit-not-tested": "the fit of the model was not tested",
    "group-order": "the order of the groups or waves may not be the one that is meant",
    "item-units": "the items' units differ widely",
    "model-reading": "a part of the model could be read in another way",
    "mplus-difference": "the result may differ from Mplus's",
    "name-clash": "a name stands for two things",
    "no-effect": "an option has no effect",
    "not-available": "a part of the output is not available",
    "old-files": "the folder holds files from another fit",
    "replicate-factors": "the replicate weights were read as factors",
    "replicate-refits": "refitting with each replicate could give other standard errors",
    "reversed-items": "some items run against the others",
    "rows-left-out": "some rows were left out",
    "sparse-table": "a table of two items has an empty cell, or no rows",
    "unreliable-test": "a test may have the wrong Type I error rate",
    "weak-item": "an item is a weak indicator of its factor",
}
KINDS = _kinds("serious", _SERIOUS) | _kinds("caution", _CAUTIONS) | _kinds("note", _NOTES)
