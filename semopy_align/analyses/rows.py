"""The rows behind a solution, for follow-ups that need them after it was saved and loaded."""

from copy import copy
from typing import Any

from semopy_align.analyses.solution import Solution
from semopy_align.data.columns import as_frame
from semopy_align.data.source import source_of
from semopy_align.errors import DataError, OptionError
from semopy_align.estimation.same_data import with_rows
from semopy_align.support import features
from semopy_align.support.parallel import one_blas_thread


def with_data[Kind: Solution](solution: Kind, data: Any) -> Kind:
    """`data` must be those that were fitted, or None. All numbers stay as they are."""
    if data is None:
        return solution
    solution.require(features.ROWS)
    if solution.estimation is None:
        raise OptionError("data= has no use here: this result was computed from estimates alone.")
    if preparation := solution.estimation.data.coding.preparation:
        spec, options = solution.estimation.spec, solution.estimation.options
        needed = options.needed_columns(spec.observed + spec.covariates)
        sets = data if isinstance(data, list | tuple) else [data]
        sets = [preparation.applied(as_frame(x), needed) for x in sets]
        data = sets if isinstance(data, list | tuple) else sets[0]
    sampling = solution.mixing.sampling if solution.mixing else None
    with one_blas_thread:
        try:
            estimation = with_rows(solution.estimation, data, sampling)
        except DataError as error:
            if not preparation:
                raise
            raise DataError(f"{error} Those of an Mplus input are read_mplus(...).data.") from error
    # A copy keeps the saved verdict, which `replace` would leave to be computed again.
    found = copy(solution)
    vars(found).update(estimation=estimation, data=source_of(data))
    return found
