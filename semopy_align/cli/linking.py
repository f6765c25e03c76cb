"""The commands `add-groups`, `fit-site` and `align-sites`."""

from collections.abc import Hashable, Sequence

import semopy_align as sa
from semopy_align.analyses.linking.new_groups import model_of, needed_columns, scale_to_join
from semopy_align.api.linking import Extensible
from semopy_align.cli.inputs import call_arguments, model_text, reading_options
from semopy_align.cli.outputs import check_outputs, deliver
from semopy_align.cli.score import open_scale
from semopy_align.cli.words import Given, fit_options, pick
from semopy_align.data.files.reader import read_selected
from semopy_align.data.files.selection import Selection
from semopy_align.errors import OptionError
from semopy_align.support.linking import AddGroupsCall, SiteCall
from semopy_align.support.options import AlignmentOptions
from semopy_align.support.progress import watched
from semopy_align.syntax.spec import ModelSpec
from semopy_align.tables.collection import EXPORTED


def add_groups(given: Given) -> None:
    if len(given.get("more_data", ())) != 1:
        raise OptionError("Give the scale, and then one data file with the new groups' rows.")
    check_outputs(given, EXPORTED)
    result = open_scale(given)
    if not isinstance(result, Extensible):
        raise OptionError(f"{given['scale']} is not an aligned fit, so it takes no new groups.")
    scale = scale_to_join(result._solution)
    text = model_text(given["model"]) if "model" in given else None
    spec = model_of(scale, text)

    def needed(columns: Sequence[str]) -> list[Hashable]:
        call = AddGroupsCall(None, **fit_options(given, AddGroupsCall, spec, columns))
        return needed_columns(scale, spec, call)

    with watched("Reading the data"):
        frame = read_selected(given["more_data"][0], Selection(needed), **reading_options(given))
    options = fit_options(given, AddGroupsCall, spec, list(frame.columns))
    deliver(result.add_groups(frame, model=text, **options), given)


def fit_site(given: Given) -> None:
    text = model_text(given["model"])
    check_outputs(given, EXPORTED)
    arguments = call_arguments(given, SiteCall, ModelSpec.parse(text))
    deliver(sa.ASEM(text).fit_site(**arguments), given)


def align_sites(given: Given) -> None:
    check_outputs(given, EXPORTED)
    files = [given["sites"], *given.get("more_data", ())]
    deliver(sa.align(files, **pick(given, AlignmentOptions.names())), given)
