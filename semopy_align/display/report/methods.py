"""A methods paragraph for a paper, written from the settings that a result was made with."""

import platform
from collections.abc import Mapping
from importlib.metadata import version

from semopy_align.analyses.adaptive import Adaptive
from semopy_align.analyses.extended import Extended
from semopy_align.analyses.families import reported_families
from semopy_align.analyses.second_order import SecondOrder
from semopy_align.analyses.solution import Solution
from semopy_align.analyses.structural import Structural
from semopy_align.analyses.two_step import TwoStep
from semopy_align.display.linking import linking_sentences
from semopy_align.display.panel import extent
from semopy_align.errors import listing
from semopy_align.estimation.estimation import Estimation
from semopy_align.estimation.joining import Joined
from semopy_align.invariance.analysis import InvarianceAnalysis
from semopy_align.support.version import __version__

# By the words that cite them in the text.
_REFERENCES = {
    "Asparouhov & Muthén, 2014": "Asparouhov, T., & Muthén, B. (2014). Multiple-group factor "
    "analysis alignment. Structural Equation Modeling, 21(4), 495–508.",
    "Asparouhov & Muthén, 2023": "Asparouhov, T., & Muthén, B. (2023). Multiple group alignment "
    "for exploratory and structural equation models. Structural Equation Modeling, 30(2), 169–191.",
    "Barnard & Rubin, 1999": "Barnard, J., & Rubin, D. B. (1999). Small-sample degrees of freedom "
    "with multiple imputation. Biometrika, 86(4), 948–955.",
    "Bauer, 2017": "Bauer, D. J. (2017). A more general model for testing measurement invariance "
    "and differential item functioning. Psychological Methods, 22(3), 507–526.",
    "Cheung & Rensvold, 1999": "Cheung, G. W., & Rensvold, R. B. (1999). Testing factorial "
    "invariance across groups: A reconceptualization and proposed new method. Journal of "
    "Management, 25(1), 1–27.",
    "Cai & Monroe, 2014": "Cai, L., & Monroe, S. (2014). A new statistic for evaluating item "
    "response theory models for ordinal data (CRESST Report 839). University of California, Los "
    "Angeles.",
    "De Roover & Vermunt, 2019": "De Roover, K., & Vermunt, J. K. (2019). On the exploratory road "
    "to unraveling factor loading non-invariance: A new multigroup rotation approach. Structural "
    "Equation Modeling.",
    "Igolkina & Meshcheryakov, 2020": "Igolkina, A. A., & Meshcheryakov, G. (2020). semopy: A "
    "Python package for structural equation modeling. Structural Equation Modeling, 27(6), "
    "952–963.",
    "Li et al., 1991": "Li, K.-H., Meng, X.-L., Raghunathan, T. E., & Rubin, D. B. (1991). "
    "Significance levels from repeated p-values with multiply-imputed data. Statistica Sinica, "
    "1(1), 65–92.",
    "Rubin, 1987": "Rubin, D. B. (1987). Multiple imputation for nonresponse in surveys. Wiley.",
    "Satorra, 2000": "Satorra, A. (2000). Scaled and adjusted restricted tests in multi-sample "
    "analysis of moment structures. In R. D. H. Heijmans, D. S. G. Pollock, & A. Satorra (Eds.), "
    "Innovations in multivariate statistical analysis (pp. 233–247). Kluwer.",
    "Satorra and Bentler (2001)": "Satorra, A., & Bentler, P. M. (2001). A scaled difference "
    "chi-square test statistic for moment structure analysis. Psychometrika, 66(4), 507–514.",
    "Stephens, 2017": "Stephens, M. (2017). False discovery rates: A new deal. Biostatistics, "
    "18(2), 275–294.",
    "Muthén & Asparouhov, 2014": "Muthén, B., & Asparouhov, T. (2014). IRT studies of many groups: "
    "The alignment method. Frontiers in Psychology, 5, 978.",
}
_MISSING = {
    "fiml": "Rows with missing answers were kept, and all available answers were used (FIML).",
    "fiml.x": "Rows with missing answers or covariates were kept (FIML), with the covariates "
    "modelled as jointly normal in each group.",
    "pairwise": "Missing answers were deleted pairwise.",
    "listwise": "Rows with missing answers were deleted listwise.",
}
_LOSSES = {
    "sqrt": "the square-root loss",
    "abs": "the absolute loss",
    "square": "the squared loss",
    "l0": "the smoothed L0 loss",
}
_SCALINGS = {
    "loadings": "parameters divided by each item's mean loading",
    "sd": "parameters divided by each item's pooled standard deviation",
    "none": "unscaled parameters",
}
_REPLICATES = {
    "fay": "balanced repeated replication with Fay's factor {}",
    "brr": "balanced repeated replication",
    "jk1": "delete-one jackknife",
    "jk2": "paired jackknife, one replicate per zone",
    "jk2-full": "paired jackknife, two replicates per zone",
    "bootstrap": "bootstrap",
}
_DESIGN = {"sampling_weights": "sampling weights", "cluster": "clusters", "strata": "strata"}


def methods(solution: Solution) -> str:
    return " ".join([*fit_sentences(solution), software()])


def fit_sentences(solution: Solution) -> list[str]:
    if isinstance(solution, Extended):
        before = fit_sentences(solution.base) if solution.old else []
        return [*before, *linking_sentences(solution)]
    if isinstance(solution, SecondOrder) and solution.source:
        return [
            *fit_sentences(solution.source),
            "The second-order factors were then aligned with the same loss, taking the aligned "
            "first-order factors as their items. Their standard errors include both alignments.",
        ]
    settings = solution.settings
    if solution.estimation:
        sentences = [*_estimation(solution, solution.estimation, settings), *rotation(settings)]
    else:
        count = len(solution.estimates.table.groups)
        sentences = [f"The configural estimates of {count} groups came from other software."]
    if isinstance(solution.estimation, Joined) and solution.analysis:
        sentences.append("Each site fitted its own data, and shared only the results.")
    if solution.analysis:
        sentences += _alignment(solution.analysis, settings)
    if isinstance(solution, Adaptive):
        sentences.append(
            "From that solution, the adaptive alignment of semopy_align, which is not a published "
            "method, gave the final means and variances. It assumes that the differences between "
            "the groups' measurement parameters follow a mixture of normal distributions with "
            f"estimated weights (Stephens, 2017), sampled in {solution.adapted.chains} chains of "
            f"{solution.adapted.sweeps} sweeps. All standard errors include the uncertainty of "
            "the alignment itself."
        )
    return [*sentences, *_families(solution), *_uncertainty(solution, settings)]


def _families(solution: Solution) -> list[str]:
    if not (found := reported_families(solution)):
        return []
    count = len(found.membership.names)
    origin = (
        "given in advance"
        if found.membership.is_given
        else "by a mixture model of the aligned item parameters"
    )
    used = " The adaptive alignment allowed for the differences that each family shares."
    return [
        f"The groups were divided into {count} families, {origin}."
        + used * (found.aligned is solution)
    ]


def estimation_sentences(estimation: Estimation) -> list[str]:
    """The sentences on the data and the estimator, for a model that others are tested against."""
    fit = Solution("", estimation.estimates, estimation)
    return _estimation(fit, estimation, fit.settings)


def software() -> str:
    return (
        f"The analysis used semopy_align {__version__}, an extension of semopy {version('semopy')} "
        "(Igolkina & Meshcheryakov, 2020)."
    )


def references(text: str) -> list[str]:
    return [entry for citation, entry in sorted(_REFERENCES.items()) if citation in text]


def versions() -> str:
    others = (f"{name} {version(name)}" for name in ("semopy", "numpy", "scipy", "pandas"))
    return f"semopy_align {__version__}, {', '.join(others)}, Python {platform.python_version()}"


def _estimation(
    solution: Solution, estimation: Estimation, settings: Mapping[str, object]
) -> list[str]:
    data, sizes = estimation.data, estimation.data.sizes
    is_configural = estimation.constraints.standardized
    model = "A configural model" if is_configural else "A multigroup model"
    if settings.get("prior") == "bsem":
        model = "A model of approximate invariance (BSEM)"
    source = "" if data.has_rows else "the summary statistics of "
    low, high = f"{sizes.min():,.0f}", f"{sizes.max():,.0f}"
    each = low if low == high else f"{low} to {high}"
    optimum = f"{len(sizes)} groups (N = {sizes.sum():,.0f}; {each} per group)"
    if len(sizes) == 1:
        model, optimum = "The model", f"one sample (N = {low})"
    out = [f"{model} was fitted to {source}{optimum} by {estimation.options.traits.title}."]
    if estimation.panel:
        data = estimation.panel.whole.data
        out = [
            f"{model} was fitted jointly to {extent(estimation.panel)}, by "
            f"{estimation.options.traits.title}. The factors covaried freely across "
            "waves, as did the residuals of the same item. Below, each wave of a group counts as a "
            "group, and all standard errors and tests allow for the covariance between waves."
        ]
    if "group_equal" in settings:
        freed = estimation.constraints.partial
        but = f", except for {listing(freed, 50)}" if freed else ""
        out.append(
            "These parameters were held equal across groups: "
            f"{listing(estimation.constraints.equal, 50)}{but}."
        )
    if isinstance(solution, TwoStep):
        out.append(
            "It held equal the measurement parameters that an alignment (Asparouhov & Muthén, "
            "2014) of the same data had found invariant."
        )
    if isinstance(solution, Structural):
        jointly = " of all waves jointly" * estimation.options.is_panel
        out.append(f"The factors{jointly} were related by the structural model given below.")
    if ordered := estimation.data.coding.categories:
        every = set(ordered) == set(estimation.data.coding.observed)
        items = "All items" if every else f"The items {listing(ordered, 200)}"
        scale = (
            f"{settings['link']} link"
            if "link" in settings
            else f"{settings['parameterization']} parameterization"
        )
        out.append(f"{items} were treated as ordered ({scale}).")
    if estimation.measures.get("df.c2") and not estimation.details.untested:
        scaled = ", scaled and shifted" * ("c2.scaling.factor" in estimation.measures)
        out.append(
            f"Fit was tested by the limited-information statistic C2 (Cai & Monroe, 2014){scaled}."
        )
    if centres := estimation.data.coding.centres:
        over = " over all groups" * (len(sizes) > 1)
        out.append(f"These covariates were centred at their means{over}: {listing(centres, 200)}.")
    if "bounds" in settings:
        out.append("Variances were bounded at 0.")
    if data.dropped:
        reasons = "; ".join(f"{count:,} {reason}" for reason, count in data.dropped.items())
        out.append(f"Further rows were left out: {reasons}.")
    if not data.complete:
        kept = "Rows with missing answers were kept, and all available answers were used."
        out.append(
            kept if estimation.options.traits.is_sampler else _MISSING[str(settings["missing"])]
        )
    if "subpopulation" in settings:
        out.append(f"The analysis was of a subpopulation ({settings['subpopulation']}).")
    if design := [f"{text} ({settings[key]})" for key, text in _DESIGN.items() if key in settings]:
        out.append(f"The survey design was taken into account: {', '.join(design)}.")
    if replicates := estimation.data.replicates:
        out.append(_replicates(settings, *replicates))
    if data.is_imputed:
        named = estimation.options.plausible_values
        what = f"sets of plausible values of {listing(named, 50)}" if named else "imputed data sets"
        pooling = (
            "The posterior draws of all of them were mixed, and convergence was judged within each."
            if estimation.options.traits.is_sampler
            else "Before any rotation or alignment, the estimates were pooled by Rubin's rules "
            "(Rubin, 1987), with t distributions for intervals."
        )
        out.append(
            f"The model was fitted to each of {data.data_sets} {what}. {pooling} Chi-squares were "
            "pooled by the rule D2 (Li et al., 1991)."
        )
        if complete := estimation.options.complete_df:
            out.append(
                "The t distributions' degrees of freedom allow for a small sample (Barnard & "
                f"Rubin, 1999), with {complete:g} for complete data."
            )
    if "chains" in settings:
        out.append(
            f"Each of {settings['chains']} chains gave {settings['draws']:,} draws after "
            f"{settings['warmup']:,} of warm-up."
        )
    if "prior_variance" in settings:
        out.append(
            "Differences between groups in standardized measurement parameters had a prior "
            f"variance of {settings['prior_variance']:g}."
        )
    if "residual_prior_variance" in settings:
        variance = settings["residual_prior_variance"]
        out.append(f"All residual correlations were estimated, with prior variance {variance:g}.")
    return out


def _replicates(settings: Mapping[str, object], count: int, constant: float) -> str:
    name = str(settings["replicate_method"])
    name = "jk2-full" if name == "jk2" and constant < 1 else name
    method = _REPLICATES[name].format(settings.get("fay"))
    if "jackknife_zone" in settings:
        method += f"; built from {settings['jackknife_zone']} and {settings['jackknife_indicator']}"
    how = (
        "by refitting the model with each"
        if settings.get("se") == "replicate"
        else "by linearization"
    )
    apart = ", with the groups taken as independent" if settings.get("nest") else ""
    if "nest_by" in settings:
        apart = f", with the samples of each {settings['nest_by']} taken as independent"
    return f"Sampling variances came from {count} replicate weights ({method}), {how}{apart}."


def rotation(settings: Mapping[str, object]) -> list[str]:
    if "rotation" not in settings:
        return []
    tuning = ("geomin_epsilon", "oblimin_gamma", "cf_kappa")
    details = [f"{key.partition('_')[2]} = {settings[key]:g}" for key in tuning if key in settings]
    if "agreement" in settings:
        agreement = "Procrustes" if settings["agreement"] == "procrustes" else "loading-alignment"
        return [
            "All groups were rotated at once (De Roover & Vermunt, 2019), to "
            f"{', '.join([str(settings['rotation']) + ' simple structure', *details])}, and "
            f"{agreement} agreement with weight {settings['weight']:g}."
        ]
    details.insert(0, "orthogonal" if settings["orthogonal"] else "oblique")
    details += ["Kaiser normalization"] * bool(settings["kaiser"])
    return [f"Exploratory factors had a {settings['rotation']} rotation ({', '.join(details)})."]


def _alignment(analysis: InvarianceAnalysis, settings: Mapping[str, object]) -> list[str]:
    layout, alignment = analysis.estimates.table.layout, analysis.alignment
    options, cited = alignment.options, ["Asparouhov & Muthén, 2014"]
    crossed = layout.is_loading.sum() > len(set(layout.row[layout.is_loading]))
    structural = (layout.ops == "~").any() or len(layout.latent) > len(alignment.factors)
    if crossed or structural or "parameterization" in settings:
        cited.append("Asparouhov & Muthén, 2023")
    if layout.ordered.any():
        cited.append("Muthén & Asparouhov, 2014")
    is_joint = "agreement" in settings
    what = "each draw" if "chains" in settings else "the intercepts" if is_joint else "the groups"
    epsilon = "" if settings["loss"] == "square" else f" (epsilon = {settings['epsilon']:g})"
    mean, variance = (
        ("intercepts", "residual variances") if _is_regressed(analysis) else ("means", "variances")
    )
    has_origin = options.alignment == "fixed" and analysis.estimates.table.has_means
    fixed = [f"{mean} at 0"] * has_origin + [f"{variance} at 1"] * (not is_joint)
    reference = f"The reference group was {settings['reference']}"
    return [
        f"The {settings['alignment']} alignment method ({'; '.join(cited)}) was applied to {what}, "
        f"with {_LOSSES[options.loss]}{epsilon} on {_SCALINGS[options.scaling]}.",
        f"{reference}, with factor {' and '.join(fixed)}." if fixed else f"{reference}.",
        f"The best loss was reached by {alignment.times_best} of {len(alignment.losses)} starts.",
    ]


def _is_regressed(analysis: InvarianceAnalysis) -> bool:
    layout = analysis.estimates.table.layout
    return bool((layout.is_latent(layout.row) & ((layout.ops == "~") | (layout.ops == "=~"))).any())


def _uncertainty(solution: Solution, settings: Mapping[str, object]) -> list[str]:
    if solution.estimates.uncertainty is None:
        return ["No standard errors were computed."]
    out = []
    if "adaptive" in settings and solution.estimates.imputed is None:
        out.append("Intervals are the estimates plus and minus 1.96 standard errors.")
    elif "chains" in settings:
        out.append("Estimates are posterior medians, with equal-tailed 95% credible intervals.")
    elif settings.get("se") == "bootstrap":
        out.append(
            f"Standard errors and percentile intervals came from a bootstrap with "
            f"{settings['bootstrap']:,} resamples."
        )
    elif settings.get("se") == "replicate" and solution.estimates.imputed is None:
        out.append("Intervals are the estimates plus and minus 1.96 standard errors.")
    elif "adaptive" not in settings and (solution.analysis or "rotation" in settings):
        out.append("Standard errors came from the delta method.")
    if solution.analysis:
        rule = (
            "the two groups differed"
            if len(solution.estimates.table.groups) == 2
            else "a group differed from the average of the invariant groups"
        )
        out.append(
            f"A parameter counted as non-invariant where {rule} at p < 0.001. By this rule, "
            f"{solution.analysis.noninvariant_share:.1%} of the parameters were non-invariant."
        )
    return out
