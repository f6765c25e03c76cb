"""A damped Newton method: scoring steps far from the minimum, exact ones near it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dposv, dpotrf, dtrtri

from semopy_align.support.arrays import Array
from semopy_align.support.progress import counted

# Solves (H + damping * diag(H)) step = gradient; None if that matrix is not positive definite.
Step = Callable[[float], Array | None]

MAX_STEPS = 200
# The decrement is the squared distance to the minimum, in standard errors.
_CLOSE, _CLOSE_WHEN_EXACT = 1e-12, 1e-7
_LEAST_DAMPING = 1e-9
_PLAIN_STEPS = 9
_Real = Array | float


@dataclass(frozen=True, eq=False)
class Minimum:
    x: Array
    value: float
    steps: int
    converged: bool


Value = Callable[[Array], float]


@dataclass(frozen=True, eq=False)
class Box:
    """The bounds of a search."""

    floor: Array | float = -math.inf
    ceiling: Array | float = math.inf

    @property
    def is_open(self) -> bool:
        return bool(np.isinf(self.floor).all() and np.isinf(self.ceiling).all())

    def clip(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.floor), self.ceiling)

    def resting(self, x: Array) -> Array:
        return (x <= self.floor) | (x >= self.ceiling)

    def pressed(self, x: Array, gradient: Array) -> Array:
        return np.where(gradient > 0, x <= self.floor, (gradient < 0) & (x >= self.ceiling))


_OPEN = Box()


def damped(matrix: Array, damping: float) -> Array:
    if damping:
        size = np.abs(np.diag(matrix))
        matrix = matrix + np.diag(damping * np.where(size > 0, size, 1.0))
    return matrix


def solve_positive(matrix: Array, right: Array, damping: float = 0.0) -> Array | None:
    """Solve with a damped diagonal; None unless the matrix is then positive definite."""
    if not matrix.size:
        return right
    _, solution, failed = dposv(damped(matrix, damping), right)
    return None if failed or not np.isfinite(solution).all() else solution


def invert_positive(matrix: Array) -> Array | None:
    """None unless the matrix is positive definite."""
    if not matrix.size:
        return matrix
    root, failed = dpotrf(matrix)
    if failed:
        return None
    half = dtrtri(root, overwrite_c=True)[0]
    inverse = half @ half.T
    return inverse if np.isfinite(inverse).all() else None


def pinned(hessian: Array, held: Array) -> Array:
    """The Hessian in which the `held` parameters are cut off from the others."""
    if not held.any():
        return hessian
    return np.where(held[:, None] | held, np.diag(held.astype(float)), hessian)


def minimize_dense(
    value: Value,
    derivatives: Callable[[Array, bool], tuple[Array, Array]],
    start: Array,
    noise: float = 0.0,
    box: Box = _OPEN,
    near: float = 0.0,
) -> Minimum:
    def expand(x: Array, exact: bool) -> tuple[Array, Step]:
        gradient, hessian = derivatives(x, exact)
        held = box.pressed(x, gradient)
        gradient, hessian = np.where(held, 0.0, gradient), pinned(hessian, held)
        return gradient, lambda damping: solve_positive(hessian, gradient, damping)

    return minimize(value, expand, start, noise, box, near)


def minimize(
    value: Value,
    expand: Callable[[Array, bool], tuple[Array, Step]],
    start: Array,
    noise: float = 0.0,
    box: Box = _OPEN,
    near: float = 0.0,
) -> Minimum:
    """`value` is on the scale of a negative log-likelihood, and infinite outside its domain.

    A step may raise it by its `noise`. Steps are cut off at the `box`, and `expand` must hold
    the parameters that press against it. A decrement below `near` ends the search early; that
    limit grows with each step.
    """
    x = box.clip(start)
    current = value(x)
    if not math.isfinite(current):
        return Minimum(x, math.inf, 0, False)
    damping, exact = 0.0, False
    for count in counted(iter(range(1, MAX_STEPS + 1)), "Newton step"):
        gradient, solve = expand(x, exact)
        step = solve(damping)
        if exact and step is None and count % 10:
            # Scoring is safer where the Hessian is indefinite, but it can crawl past a saddle.
            exact = False
            gradient, solve = expand(x, exact)
            step = solve(damping)
        while True:
            if step is not None:
                decrement = float(gradient @ step)
                enough = near * count**2
                if decrement < max(_CLOSE_WHEN_EXACT if exact else _CLOSE, enough):
                    last = step if not damping else solve(_LEAST_DAMPING)
                    if last is not None and gradient @ last < max(_CLOSE_WHEN_EXACT, enough):
                        final = value(end := box.clip(x - last))
                        if final < current + noise + 1e-4:
                            x, current = end, final
                        return Minimum(x, current, count, True)
                length, lower = _line_search(value, x, step, current + noise, decrement, box)
                if length:
                    break
            damping = max(10 * damping, 1e-4 if step is not None else _LEAST_DAMPING)
            if damping > 1e8:
                return Minimum(x, current, count, False)
            step = solve(damping)
        x, current = box.clip(x - length * step), lower
        exact = length == 1 and (count >= 2 or decrement < 1)
        if length == 1:
            damping = damping / 10 if damping > 1e-6 else 0.0
    return Minimum(x, current, MAX_STEPS, False)


def minimize_stack(
    value: Callable[[Array], Array],
    derivatives: Callable[[Array, bool], tuple[Array, Array]],
    start: Array,
) -> list[Minimum]:
    """The steps of `minimize_dense` for a stack of problems, while they are whole and undamped.

    A problem that would need any other step stops there, and has not converged.
    """
    x, current = start, value(start)
    running, exact = np.isfinite(current), np.zeros(len(x), dtype=bool)
    steps = np.zeros(len(x), dtype=int)
    for count in range(1, _PLAIN_STEPS + 1):
        step, decrement = np.zeros(x.shape), np.zeros(len(x))
        for kind in set(exact[running].tolist()):
            gradient, hessian = derivatives(x, kind)
            for g in np.flatnonzero(running & (exact == kind)).tolist():
                if (newton_step := solve_positive(hessian[g], gradient[g])) is None:
                    running[g] = False
                else:
                    step[g], decrement[g] = newton_step, gradient[g] @ newton_step
        lower = value(x - step)
        done = decrement < np.where(exact, _CLOSE_WHEN_EXACT, _CLOSE)
        running &= np.where(done, lower < current + 1e-4, _descends(lower, current, decrement))
        x, current = np.where(running[:, None], x - step, x), np.where(running, lower, current)
        steps[running & done] = count
        running &= ~done
        exact = (decrement < 1) | (count >= 2)
        if not running.any():
            break
    return [
        Minimum(*outcome, outcome[2] > 0) for outcome in zip(x, current.tolist(), steps.tolist())
    ]


def _descends(lower: _Real, current: _Real, expected: _Real) -> Array:
    """Whether a step gained a share of what was expected, up to rounding."""
    return np.asarray(lower <= current - 0.05 * expected + (1e-13 * np.abs(current) + 1e-10))


def _line_search(
    value: Value,
    x: Array,
    step: Array,
    current: float,
    decrement: float,
    box: Box,
) -> tuple[float, float]:
    lengths = [1.0, 0.5, 0.2]
    end = box.clip(x - step)
    if (crossing := (end != x) & (end != x - step)).any():
        # A step that is cut off may not descend, but one that just reaches the bound does.
        lengths.append(float(np.min((x - end)[crossing] / step[crossing])) * (1 + 1e-9))
    for length in sorted(lengths, reverse=True):
        lower = value(box.clip(x - length * step))
        if _descends(lower, current, length * decrement):
            return length, lower
    return 0.0, current
