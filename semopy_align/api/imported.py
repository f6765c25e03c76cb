"""Alignment of estimates that other software made."""

from os import PathLike
from typing import cast

from semopy_align.analyses import imported
from semopy_align.analyses.linking.site import Site
from semopy_align.analyses.linking.sites import align_sites
from semopy_align.analyses.solution import run
from semopy_align.api.aligned import Aligned
from semopy_align.api.parts import result_of
from semopy_align.api.results import Result
from semopy_align.errors import OptionError
from semopy_align.storage import document
from semopy_align.support.calls import MatricesCall, TableCall
from semopy_align.support.declaration import function_of
from semopy_align.support.options import AlignmentOptions
from semopy_align.support.progress import shows_progress


def _is_list_of_fits(given: object) -> bool:
    is_list = isinstance(given, list | tuple)
    return is_list and any(isinstance(x, str | PathLike | Result) for x in cast("list", given))


def _site(given: object) -> Site:
    is_path = isinstance(given, str | PathLike)
    found = (
        document.load(given)
        if isinstance(given, str | PathLike)
        else getattr(given, "_solution", None)
    )
    if not isinstance(found, Site):
        what = f"The file {given}" if is_path else f"The {type(given).__name__} in the list"
        raise OptionError(f"{what} is not the fit of a site. Make each with fit_site().")
    return found


@shows_progress
@function_of(TableCall)
def align(call: TableCall) -> Aligned:
    """Align configural estimates from any software, or the fits of sites.

    For sites, give a list of the results of `fit_site`, or of their files, in place of the table.
    """
    options = call.part(AlignmentOptions)
    if _is_list_of_fits(call.table):
        if call.n is not None or call.vcov is not None:
            raise OptionError(
                "The sites' fits hold their sizes and covariances. Leave out n and vcov."
            )
        return result_of(run(align_sites, list(map(_site, call.table)), options))
    return result_of(run(imported.align_table, call.table, call.n, call.vcov, options))


@shows_progress
@function_of(MatricesCall)
def align_matrices(call: MatricesCall) -> Aligned:
    """Align one factor, named `f`, from matrices of groups by items."""
    options = call.part(AlignmentOptions)
    return result_of(run(imported.align_matrices, call.loadings, call.intercepts, call.n, options))
