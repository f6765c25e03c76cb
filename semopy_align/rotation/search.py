"""Minimize a batch of rotation problems: gradient projection, then Newton steps."""

from dataclasses import dataclass

import numpy as np

from semopy_align.rotation.problem import Problem
from semopy_align.support.arrays import Array, ratio, transposed
from semopy_align.support.progress import iterations

_MAX_DESCENTS = 2000
_MAX_NEWTON_STEPS = 200
_MAX_HALVINGS = 40
_LONGEST_MOVE = 0.5
# Descent only has to tell the minima apart; Newton steps give the digits.
_FLAT_SLOPE = 1e-5
_LAST_STEP = 1e-9
# Curvatures below this share of the largest are rounding error.
_FLAT_CURVATURE = 1e-12
# Past this variance inflation, the factors have merged.
_MAX_INFLATION = 1e6


def random_rotations(count: int, factors: int, seed: int) -> Array:
    """The identity, then uniformly random orthogonal matrices: (count, factors, factors)."""
    normal = np.random.default_rng(seed).standard_normal((count, factors, factors))
    left, _, right = np.linalg.svd(normal)
    matrices = left @ right
    matrices[0] = np.eye(factors)
    return matrices


def _inner(left: Array, right: Array) -> Array:
    return np.einsum("nuab,nuab->n", left, right)


def _each(numbers: Array) -> Array:
    return numbers[:, None, None, None]


def _collapsed(matrices: Array) -> Array:
    smallest = np.linalg.eigvalsh(matrices @ transposed(matrices))[..., 0]
    return smallest.min(axis=1) < 1 / _MAX_INFLATION


def descend(problem: Problem, starts: Array) -> tuple[Array, Array]:
    """Matrices near a minimum and their values, which are infinite where the factors merged.

    Steps have the Barzilai-Borwein length, and must improve on a running mean of past values.
    A refused step is shortened in the next round, so that the batch never waits for one problem.
    """
    matrices = problem.normalized(starts)
    value, slope = problem.slope(matrices)
    found, values = matrices.copy(), value.copy()
    active: Array = np.arange(len(starts))
    steepness = np.sqrt(_inner(slope, slope))
    flat = _FLAT_SLOPE * np.maximum(np.abs(value), steepness)
    step, bar = ratio(np.full(len(starts), 0.1), steepness), value
    for round_ in iterations(_MAX_DESCENTS, "Rotation step"):
        # Dropping finished problems costs as much as a step, so it is done now and then.
        if round_ % 5 == 0:
            found[active], values[active] = matrices, value
            going = (steepness > flat) & (step * steepness > 1e-13)
            if round_ % 20 == 0 and round_:
                going &= ~_collapsed(matrices)
            if not going.any():
                break
            if not going.all():
                problem = problem.take(going)
                state: list[Array] = [active, matrices, value, slope, steepness, flat, step, bar]
                active, matrices, value, slope, steepness, flat, step, bar = (
                    array[going] for array in state
                )
        step = np.minimum(step, _LONGEST_MOVE / (steepness + 1e-150))
        trial = problem.normalized(matrices - _each(step) * slope)
        trial_value, trial_slope = problem.slope(trial)
        better = trial_value <= bar - 1e-4 * step * steepness**2
        move, change = trial - matrices, trial_slope - slope
        bend = _inner(move, change)
        if round_ % 2:
            secant = ratio(_inner(move, move), bend)
        else:
            secant = ratio(bend, _inner(change, change))
        step = np.where(better, np.where(bend > 0, secant, 4 * step), step / 4)
        matrices = np.where(_each(better), trial, matrices)
        slope = np.where(_each(better), trial_slope, slope)
        value = np.where(better, trial_value, value)
        bar = np.where(better, 0.7 * bar + 0.3 * value, bar)
        steepness = np.sqrt(_inner(slope, slope))
    return found, np.where(_collapsed(found), np.inf, values)


@dataclass(frozen=True, eq=False)
class Minima:
    """Where Newton steps ended. `isolated`: the value rises in every direction from there."""

    matrices: Array
    converged: Array
    isolated: Array


def polish(problem: Problem, starts: Array) -> Minima:
    """Solve the stationarity conditions by Newton steps that never go uphill."""
    matrices = starts.copy()
    converged, isolated = np.zeros((2, len(starts)), dtype=bool)
    active = np.flatnonzero(~_collapsed(matrices))
    for _ in range(_MAX_NEWTON_STEPS):
        if not len(active):
            break
        part = problem.take(active)
        local = part.expand(matrices[active])
        scale = np.abs(local.curvatures).max(axis=1, initial=0)
        floor = _FLAT_CURVATURE * scale[:, None]
        curved = np.abs(local.curvatures) > floor
        # The absolute value turns the way to a saddle point into a way down from it.
        lengths = -ratio(local.slopes * curved, np.abs(local.curvatures))
        size = np.linalg.norm(lengths, axis=1)
        lengths *= np.minimum(1, ratio(np.array(_LONGEST_MOVE), size))[:, None]
        turn = (local.axes @ lengths[..., None]).reshape(local.matrices.shape)
        # Near a perfect structure the value is tiny, but its rounding error is not.
        allowed = local.value + 1e-12 * np.abs(local.value) + 1e-15 * scale
        matrices[active] = _downhill(part, local.matrices, turn, allowed)
        converged[active] = size < _LAST_STEP
        isolated[active] = (local.curvatures > floor).all(axis=1)
        active = active[~converged[active] & ~_collapsed(matrices[active])]
    return Minima(matrices, converged, isolated)


def _downhill(problem: Problem, matrices: Array, turn: Array, allowed: Array) -> Array:
    """The matrices after the step K = `turn`, halved until the value is at most `allowed`."""
    unit = np.eye(matrices.shape[-1])
    for _ in range(_MAX_HALVINGS):
        trial = problem.normalized(np.linalg.solve(unit + turn, matrices))
        worse = problem.value(trial) > allowed
        if not worse.any():
            break
        turn = np.where(_each(worse), turn / 2, turn)
    return trial


def count_best(values: Array) -> Array:
    """How many of the starts (..., starts) reached the lowest value, to descent's precision."""
    best = values.min(axis=-1, keepdims=True)
    return (values <= best + 1e-5 * np.abs(best) + 1e-7).sum(axis=-1)
