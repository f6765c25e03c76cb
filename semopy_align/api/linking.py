"""New groups on a saved scale."""

import pandas as pd

from semopy_align.analyses import extended
from semopy_align.analyses.solution import run
from semopy_align.api.aligned import AlignedFit
from semopy_align.api.parts import part, result_of
from semopy_align.api.results import Fit, Result
from semopy_align.support.declaration import method_of
from semopy_align.support.linking import AddGroupsCall
from semopy_align.tables.invariance import invariance_table
from semopy_align.tables.means import bank_means
lazy from semopy_align.analyses.linking.add import add_groups


@part(lambda solution: solution.analysis or extended.bank_of(solution))
class Extensible(Result):
    """A scale that takes new groups."""

    @method_of(AddGroupsCall)
    def add_groups(self, call: AddGroupsCall) -> AlignedFit:
        """Put new groups on this scale. Its own groups keep their numbers exactly.

        The new rows are read with the scale's answer categories and centres, and fitted by its
        estimator. The options below default to the scale's, except `recode`. The new groups are
        taken as independent of the old ones, and their standard errors include the uncertainty of
        the scale. An item bank needs `method="fixed"`.
        """
        return result_of(run(add_groups, self._solution, call))


@part(lambda solution: isinstance(solution, extended.OnBank))
class FitOnBank(Fit):
    """Groups on the scale of an item bank, whose parameters were held fixed."""

    @property
    def factor_means(self) -> pd.DataFrame:
        """The factor means in the bank's metric, with the columns of an aligned fit's table."""
        return bank_means(self._solution.estimates)

    @property
    def invariance(self) -> pd.DataFrame:
        """Whether a score test keeps each fixed parameter: `group lhs op rhs est invariant`."""
        return invariance_table(self._solution)
