"""What all Monte Carlo studies share: their options, their run and its outcome."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from semopy_align.analyses.request import FIT_CALLS, Method, Request
from semopy_align.analyses.simulation.population import Population
from semopy_align.analyses.simulation.replication import Replicate, Replication
from semopy_align.analyses.solution import WithWarnings
from semopy_align.data.waves import Waves
from semopy_align.errors import EstimationError, OptionError, listing, note
from semopy_align.support import features
from semopy_align.support import options as opt
from semopy_align.support.combinations import check
from semopy_align.support.declaration import as_names, flag, refuse_unknown, whole_number
from semopy_align.support.limits import MAX_KEPT_NUMBERS
from semopy_align.support.parallel import repeat, tally
from semopy_align.syntax.spec import ModelSpec

DESIGN = ("sampling_weights", "cluster", "strata")
PANEL = ("wave", "id")


@dataclass(frozen=True, eq=False)
class Replications(WithWarnings):
    """`done` and `failures` are by the number of the replication. `sizes` count people."""

    method: Method
    units: Sequence[Hashable]
    sizes: Sequence[int]
    waves: Waves | None
    settings: Mapping[str, object]
    done: Mapping[int, Replicate]
    failures: Mapping[int, str]
    not_reproduced: tuple[str, ...] = ()

    @property
    def model(self) -> str:
        return self.method.name


def request_of(method: Method, options: Mapping[str, Any]) -> Request:
    request = Request.of(method, FIT_CALLS[method.name](None, **options))
    check({features.MONTE_CARLO} | features.of_options(request.estimation))
    return request


def adaptive_options(
    method: Method, wanted: object, current: opt.AdaptiveOptions | None
) -> opt.AdaptiveOptions | None:
    if not flag("adaptive", wanted):
        return None
    check({features.ADAPTIVE, method.name})
    return current or opt.AdaptiveOptions()


def option_names(method: Method) -> list[str]:
    return [name for name in FIT_CALLS[method.name].names() if name != "data"]


def check_options(method: Method, options: Iterable[str]) -> None:
    refuse_unknown(options, option_names(method), f"monte_carlo with {method.name}")


def ordered_items(population: Population, spec: ModelSpec, asked: opt.Ordered) -> list[str]:
    if asked is None:
        return [name for name in spec.observed if name in population.answers]
    if asked is False:
        return []
    names = spec.indicators if asked is True else as_names(asked)
    if continuous := [name for name in names if name not in population.answers]:
        raise OptionError(
            f"ordered names {listing(continuous)}, without thresholds in the population. Give "
            "them there, as in 'y | -1*t1 + 1*t2'."
        )
    return list(names)


def repeated(
    task: Replication,
    sizes: Sequence[int],
    options: Mapping[str, object],
    plan: opt.ReplicationOptions,
) -> Replications:
    most = max(MAX_KEPT_NUMBERS // (7 * task.population.values.size), 2)
    replications = whole_number("replications", plan.replications, 2, most)
    outcomes = repeat(
        task,
        replications,
        seed=plan.seed,
        n_jobs=plan.n_jobs,
        label="Replications",
    )
    failures = {i: why for i, why in enumerate(outcomes, 1) if isinstance(why, str)}
    done = {i: outcome for i, outcome in enumerate(outcomes, 1) if not isinstance(outcome, str)}
    failed = f"{len(failures)} of {replications} replications failed"
    if len(done) < 2:
        raise EstimationError(f"{failed}. {tally(failures.values())}")
    if failures:
        note(
            "failed-resamples",
            f"{failed}. The results are based on the other {len(done)}, so they may be too "
            f"favourable. {tally(failures.values())}",
        )
    settings = {**options, "replications": replications, "seed": plan.seed}
    settings |= {"adaptive": True} if task.request.adaptive else {}
    method, units = task.request.method, task.population.groups
    return Replications(method, units, sizes, task.waves, settings, done, failures)
