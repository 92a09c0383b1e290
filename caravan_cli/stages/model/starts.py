"""Search for the starting values that the user has not given.

The parameters in which the model is linear are solved for at every trial, as in variable projection
(Golub and Pereyra 1973). Each of the others is tried in turn at the values that suit its role, and
those come from the estimate: its peaks and their distances, its steepest slope and its strongest
periods.
"""

from dataclasses import replace

import numpy as np

from caravan_cli.base.arrays import Floats, Mask, spread_indices
from caravan_cli.base.errors import CaravanError
from caravan_cli.stages.model.roles import Roles, roles_of
from caravan_cli.stages.model.solving import Problem

_ROUNDS = 16  # Tuned: the most searches, each from another random point.
_FEWEST_ROUNDS, _AGREEING = 4, 3  # Tuned: the search ends if this many have found the best fit.
_SAMPLES = 800  # Chosen: twice this many rows of a long signal are enough for the search.
_NUMBERS = np.array([1, 0.5, 2, 0.1, 0.25, 3, 5, 10, 30])  # Chosen: for a parameter without a unit.


def find_starts(problem: Problem, estimate: Floats) -> Floats:
    """Return a starting value for each parameter. `estimate` is that of `problem.y`."""
    model, (low, high) = problem.model, problem.bounds
    given = np.where(low == high, low, model.column("value", np.nan))
    if not np.isnan(given).any():
        if problem.cost(given) == np.inf:
            raise CaravanError(
                "the model cannot be computed at every x from its starting values; give others."
            )
        return given
    roles, x = roles_of(model, len(problem.x)), problem.x[problem.rows]
    is_linear, pools = roles.is_linear & (low < high), _pools(roles, x, estimate)
    searched = np.flatnonzero(np.isnan(given) & ~is_linear)
    for index in searched:
        inside = pools[index][(pools[index] >= low[index]) & (pools[index] <= high[index])]
        ends = np.array([low[index], high[index]])
        spread = (
            np.linspace(ends[0], ends[1], 9)[1:-1]
            if np.isfinite(ends).all()
            else ends[np.isfinite(ends)]
        )
        pools[index] = np.append(inside, spread)

    # The few rows with the least noise, such as counts of 0, must not steer the search.
    problem = replace(problem, weights=np.minimum(problem.weights, np.median(problem.weights)))
    problem, rng = _thinned(problem, estimate), np.random.default_rng(0)
    found: list[tuple[float, Floats]] = []
    for turn in range(_ROUNDS if len(searched) else 1):
        point, ranks = np.nan_to_num(given), np.cumsum(roles.is_place[searched]) - 1
        for index, rank in zip(searched, ranks, strict=True):
            pool = pools[index]
            usual = rank if roles.is_place[index] else 0
            point[index] = pool[
                (rng.integers(min(len(pool), 2 + 3 * turn)) if turn else usual) % len(pool)
            ]
        cost, point = _with_best_linear(problem, point, is_linear)
        for index in [*rng.permutation(searched), *rng.permutation(searched)]:
            for value in pools[index]:
                trial = np.where(np.arange(len(point)) == index, value, point)
                if (tried := _with_best_linear(problem, trial, is_linear))[0] < cost:
                    cost, point = tried
        if cost < np.inf:
            point = problem.solve(point, is_rough=True)[0]
            found.append((problem.cost(point), point))
            costs = np.array([each for each, _ in found])
            if len(costs) >= _FEWEST_ROUNDS and np.sum(costs <= 1.001 * costs.min()) >= _AGREEING:
                break
    if not found:
        raise CaravanError(
            "no starting values were found from which the model can be computed at every x; give "
            "some with `--param`."
        )
    return _in_order(problem, roles, min(found, key=lambda each: each[0])[1])


def _pools(roles: Roles, x: Floats, estimate: Floats) -> list[Floats]:
    """Return the values that are tried for each parameter, with the likeliest first."""
    from scipy.signal import find_peaks

    order = np.argsort(x, kind="stable")
    span, count = float(np.ptp(x)) or 1.0, int(np.clip(2 * len(x), 64, 1 << 17))
    grid = np.linspace(x.min(), x.min() + span, count)
    curve, step = np.interp(grid, x[order], estimate[order]), span / (count - 1)
    curve = (curve - curve.mean()) / (np.ptp(curve) or 1.0)
    level = curve - np.polyval(np.polyfit(np.arange(count), curve, 1), np.arange(count))

    # The peaks point to the side on which the curve strays farther from its median.
    tops, traits = find_peaks(
        level * np.sign(level.mean() - np.median(level)), prominence=0, width=0
    )
    tallest = np.argsort(-traits["prominences"])[:6]
    places = np.r_[
        grid[tops[tallest]],
        grid[np.abs(np.diff(curve)).argmax()],
        np.quantile(x, np.linspace(0, 1, 17)),
        x.min() + span * np.array([-10, -1, -0.1, 1.1, 2]),
    ]
    power = np.abs(np.fft.rfft(level, 8 * count))
    tones = find_peaks(power)[0]
    periods = 8 * count * step / tones[np.argsort(-power[tones])[:3]]
    lengths = np.r_[
        step * traits["widths"][tallest[:1]] / 2.4,
        np.abs(grid[tops[tallest[1:3]]] - grid[tops[tallest[:1]]]),
        (periods[:, None] / [1, 2 * np.pi]).ravel(),
        np.geomspace(3 * span, min(span / len(x), span / 100), 16),
        np.abs(x).max() or 1.0,
    ]

    def pool(own_power: float, is_place: bool) -> Floats:
        values = lengths**own_power if own_power else _NUMBERS
        values = np.sort(values) if own_power < 0 else values  # the lowest rate disturbs least
        return places if is_place else np.append(values, -values)

    return list(map(pool, roles.power, roles.is_place))


def _thinned(problem: Problem, estimate: Floats) -> Problem:
    """Return the problem for an even sample of the rows, and one of those that stand out."""
    if not problem.model.is_formula or len(estimate) <= 2 * _SAMPLES:
        return problem
    activity = np.cumsum(np.abs(np.diff(estimate, prepend=estimate[0])))
    busy = np.searchsorted(activity, np.linspace(0, activity[-1], _SAMPLES))
    kept = np.union1d(spread_indices(0, len(estimate), _SAMPLES), busy)
    return replace(
        problem,
        x=problem.x[problem.rows[kept]],
        rows=np.arange(len(kept)),
        y=problem.y[kept],
        weights=problem.weights[kept] * np.sqrt(np.gradient(kept)),
    )


def _with_best_linear(problem: Problem, point: Floats, is_linear: Mask) -> tuple[float, Floats]:
    """Return χ² and the point, after solving for the linear parameters within their bounds."""
    point = np.where(is_linear, 0.0, point)
    rest = problem.weighted(point)
    ways = np.eye(len(point))[is_linear]
    basis = np.reshape([problem.weighted(point + way) - rest for way in ways], (-1, len(rest))).T
    rest, sizes = problem.y * problem.weights - rest, np.abs(basis).max(axis=0)
    if not np.isfinite(sizes.sum() + rest @ rest):
        return np.inf, point
    # A column that is next to nothing would get an amplitude from which no fit recovers.
    sizes = np.where(sizes > 1e-150, sizes, np.inf)
    point[is_linear] = np.linalg.lstsq(basis / sizes, rest, rcond=1e-7)[0] / sizes
    point = np.clip(point, *problem.bounds)
    rest = rest - basis @ point[is_linear]
    return float(rest @ rest), point


def _in_order(problem: Problem, roles: Roles, point: Floats) -> Floats:
    """Make the answer unique, so that a name means the same thing in every fit of a batch.

    A parameter whose sign does not matter is positive. Like terms are sorted by their places, or
    else by their first nonlinear parameter.
    """
    model, point = problem.model, point.copy()
    is_open = np.array([name not in model.starts for name in model.names])
    curve, each = problem.weighted(point), np.eye(len(point), dtype=bool)
    for index in np.flatnonzero(is_open & ~roles.is_linear & ~roles.is_place & (point < 0)):
        # It may need to turn together with an amplitude or a phase.
        for flips in each[index] | np.vstack(
            [each[index], each[is_open], is_open & (roles.power == 0)]
        ):
            flipped = np.where(flips, -point, point)
            if np.allclose(problem.weighted(flipped), curve, 0, 1e-9 * np.abs(curve).max()):
                point = flipped
                break
    for terms in map(np.array, model.alike):
        terms = terms[is_open[terms].all(axis=1)]
        if len(terms):
            key = np.argmax(2 * roles.is_place[terms[0]] + ~roles.is_linear[terms[0]])
            point[terms] = point[terms[np.argsort(point[terms[:, key]])]]
    return point
