"""What the summary says of the factor means, with few groups and with many."""

import numpy as np
import pandas as pd
import pytest

import semopy_align as sa
from semopy_align.display import sections

pytestmark = pytest.mark.filterwarnings("ignore::semopy_align.AlignWarning")


@pytest.fixture(scope="module")
def fit():
    random, group = np.random.default_rng(0), np.arange(4).repeat(300)
    items = random.normal(group)[:, None] + random.normal(size=(len(group), 3))
    data = pd.DataFrame(items, columns=list("abc")).assign(g=np.take(list("WXYZ"), group))
    return sa.ASEM("f =~ a + b + c").fit(data, group="g")


def means_section(fit):
    return sections.mean_section(fit._solution.comparison, fit._solution.estimates, 0).parts


def test_lower_groups_are_named_or_given_by_their_ranks(fit, monkeypatch):
    assert means_section(fit)[0].iloc[0, -1] == "Y, X, W"
    monkeypatch.setattr(sections, "_GROUPS_NAMED", 3)
    assert means_section(fit)[0].iloc[:, -1].tolist() == ["2-4", "3-4", "4", ""]


def test_with_very_many_groups_the_pairs_are_tested_only_on_request(fit, monkeypatch):
    monkeypatch.setattr(sections, "_GROUPS_TESTED", 3)
    monkeypatch.setattr(sections, "significantly_above", None)
    table, text = means_section(fit)
    assert table.columns.tolist() == ["rank", "group", "mean", "se"]
    assert ".factor_means" in text
    assert fit.factor_means["significantly_below"][0] == ["Y", "X", "W"]
