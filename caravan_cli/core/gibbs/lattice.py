"""The states and the probability tables of the caravan model as a hidden Markov model.

The state is u = log θ on an even lattice. The tables depend only on a and τ_gl, so they are cached
and shared between levels and between the files of a batch.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from caravan_cli.base.arrays import Floats, Integers, Singles
from caravan_cli.core.gibbs.passes import TINY, multiply
from caravan_cli.core.simd import LANES

# Tuned: the lowest state, at which the prior standard deviation is 0.25% of the noise's.
FLOOR = -12.0
_HEADROOM = 3.0  # Tuned: how far the highest state lies above log y² of the largest coefficient.
# Tuned: the |y| at which the spacing of the table's rows turns from linear to logarithmic.
_KNOT_SCALE = 4.0
_KNOTS_PER_E = 128  # Tuned: the rows for each e-fold of |y|.
# Tuned: τ is integrated out on a lattice that is this many times finer than that of u.
_V_PER_STATE = 4
_V_MARGIN = 8  # Tuned: the states by which that lattice reaches past both ends.
# Derived: beyond this distance, the densities are exponential to within rounding error.
_REACH = 160.0


@dataclass(frozen=True)
class Lattice:
    """The states of u, which start at FLOOR."""

    states: int
    refinement: int = 1  # states per unit of u

    @classmethod
    def covering(cls, y: Floats, refinement: int = 1) -> "Lattice":
        """Return the smallest lattice that reaches above the largest coefficient."""
        top = 2 * math.log(max(float(np.abs(y).max()), 1.0)) + _HEADROOM
        return cls(LANES * math.ceil((top - FLOOR + 1) / LANES) * refinement, refinement)

    @property
    def step(self) -> float:
        """The distance between two states."""
        return 1 / self.refinement

    @property
    def u(self) -> Floats:
        """The value of u in each state."""
        return FLOOR + self.step * np.arange(self.states, dtype=np.float64)

    def locate(self, y: Floats) -> tuple[Integers, Singles]:
        """Return each coefficient's row in the tables, and how far it lies towards the next row."""
        size, knots = np.abs(y), _knots(self)
        rows = (np.log1p(size / _KNOT_SCALE) * (_KNOTS_PER_E * self.refinement)).astype(np.intp)
        below = knots[rows]
        fractions = (size - below) / (knots[1:][rows] - below)
        return rows, np.minimum(np.maximum(fractions, 0.0), 0.99999).astype(np.float32)


def aligned(*shape: int) -> Singles:
    """Return zeros that start on a cache line, since a vector load across two lines is slower."""
    size = math.prod(shape)
    raw = np.zeros(size + 16, np.float32)
    skip = -raw.ctypes.data % 64 // 4
    return raw[skip : skip + size].reshape(shape)


def _table(values: Floats) -> Singles:
    table = aligned(*values.shape)
    table[...] = values
    return table


@lru_cache(maxsize=8)
def _knots(lattice: Lattice) -> Floats:
    """Return the value of |y| for each row of the tables."""
    density = _KNOTS_PER_E * lattice.refinement
    largest = math.exp((lattice.u[-1] - _HEADROOM) / 2)
    count = int(math.log1p(largest / _KNOT_SCALE) * density) + 3
    return _KNOT_SCALE * np.expm1(np.arange(count) / density)


def _trigamma(x: float) -> float:
    # By recurrence and series: importing scipy.special would take longer than the whole fit.
    z = x + 8
    series = 1 / z + 1 / (2 * z**2) + 1 / (6 * z**3) - 1 / (30 * z**5) + 1 / (42 * z**7)
    return sum(1 / (x + k) ** 2 for k in range(8)) + series


def _normalised(log_mass: Floats, decay_below: float, decay_above: float) -> Floats:
    """Return probabilities on a lattice whose end points also hold the tails beyond them."""
    mass: Floats = np.exp(np.maximum(log_mass - log_mass.max(), -600))
    mass[0] /= -math.expm1(-decay_below)
    mass[-1] /= -math.expm1(-decay_above)
    return mass / float(mass.sum())


def _shape_with_variance(x: Floats, cost: Floats, shape: float, variance: float) -> float:
    """Return the s for which masses exp(−s·cost) on the lattice `x` have the given variance.

    Without this a step narrower than the lattice would never leave its state.
    """
    if variance > (3 * (x[1] - x[0])) ** 2:
        return shape
    shape = min(shape, 1 / np.partition(cost, 1)[1])
    for _ in range(50):  # Newton's method on the log of the variance
        mass = np.exp(-np.minimum(shape * cost, 600))
        mass /= mass.sum()
        squares = (x - (mass * x).sum()) ** 2
        spread = (mass * squares).sum()
        change = math.log(spread / variance) * spread / (mass * (squares - spread) * cost).sum()
        shape = max(shape + change, shape / 2)
        if abs(change) < 1e-9 * shape:
            break
    return shape


def _offsets(step: float, states: int) -> Floats:
    count = max(round(_REACH / step), states)
    return step * np.arange(-count, count + 1, dtype=np.float64)


def _moves(mass: Floats, origins: Integers, targets: int) -> Floats:
    """Return P(target

    origin), for a random step with these centred masses.

    What falls below the first target stays on it. What passes the last is dropped, as the data rule
    it out.
    """
    first = len(mass) // 2 - origins
    moves = mass[first[:, None] + np.arange(targets)]
    moves[:, 0] = np.cumsum(mass)[first]
    floored: Floats = np.maximum(moves, TINY)
    return floored


@lru_cache(maxsize=1024)
def transitions(lattice: Lattice, a: float) -> tuple[Singles, Singles]:
    """Return the forward and backward transition matrices of u, divided by TINY."""
    d = _offsets(lattice.step, lattice.states)
    cost = 2 * np.log(np.cosh(d / 2))
    shape = _shape_with_variance(d, cost, a, 2 * _trigamma(a))
    mass = _normalised(-shape * cost, shape * lattice.step, shape * lattice.step)
    forward = _moves(mass, np.arange(lattice.states), lattice.states) / TINY
    return _table(forward), _table(forward.T)


@lru_cache(maxsize=1024)
def start(lattice: Lattice, a: float, a_0: float, b_0: float) -> Floats:
    """Return the distribution of the first state. θ₁ b₀ / a has a beta prime distribution."""
    x = FLOOR + _offsets(lattice.step, lattice.states) + math.log(b_0 / a)
    log_mass = a_0 * x - (a_0 + a) * np.logaddexp(0, x)
    mass = _normalised(log_mass, a_0 * lattice.step, a * lattice.step)
    distribution: Floats = _moves(mass, np.arange(1), lattice.states)[0]
    return distribution


def _fine_v(lattice: Lattice) -> Floats:
    count = (lattice.states + 2 * _V_MARGIN * lattice.refinement) * _V_PER_STATE
    return FLOOR - _V_MARGIN + lattice.step / _V_PER_STATE * np.arange(count, dtype=np.float64)


def _log_tau_masses(lattice: Lattice, tau_gl: float) -> Floats:
    """Return the probabilities of log τ on the fine lattice."""
    step = lattice.step / _V_PER_STATE
    t = _offsets(step, len(_fine_v(lattice)))
    cost = t + np.expm1(-t)
    shape = _shape_with_variance(t, cost, tau_gl, _trigamma(tau_gl))
    return _normalised(-shape * cost, math.inf, shape * step)


def _normal_likelihood(lattice: Lattice, v: Floats) -> Floats:
    """Return N(y; 0, 1 + exp(v)) at the knots, with each row scaled to a maximum of 1."""
    variance = 1 + np.exp(v)
    log_density = -0.5 * (_knots(lattice)[:, None] ** 2 / variance + np.log(variance))
    log_density -= log_density.max(axis=1, keepdims=True)
    return np.where(log_density > -50, np.exp(np.maximum(log_density, -50)), 0.0)


@lru_cache(maxsize=12)
def _integrand(lattice: Lattice, power: int) -> Singles:
    """Return the likelihood times ((1 + |y|) ρ)^power. The factor 1 + |y| prevents underflow."""
    v = _fine_v(lattice)
    removed = (1 + _knots(lattice)[:, None]) / (1 + np.exp(v))
    values = _normal_likelihood(lattice, v) * removed**power
    return _table(np.where(values > 1e-22, values, 0.0))


def _integrate_tau(lattice: Lattice, tau_gl: float, powers: int) -> Singles:
    """Return the tables of the first `powers` integrands, with τ integrated out."""
    origins = (np.arange(lattice.states) + _V_MARGIN * lattice.refinement) * _V_PER_STATE
    v_from_u = _table(_moves(_log_tau_masses(lattice, tau_gl), origins, len(_fine_v(lattice))).T)
    tables = aligned(powers, len(_knots(lattice)), lattice.states)
    for power, table in enumerate(tables):
        multiply(_integrand(lattice, power), v_from_u, table)
    return np.maximum(tables, 1e-22, out=tables)


@lru_cache(maxsize=192)
def emission(lattice: Lattice, tau_gl: float) -> Singles:
    """Return p(y

    u) with β and τ integrated out, up to a factor that depends only on y.
    """
    table: Singles = _integrate_tau(lattice, tau_gl, 1)[0]
    return table


@lru_cache(maxsize=64)
def moment_tables(lattice: Lattice, tau_gl: float) -> Singles:
    """Return the emission table, alone and times the means of (1 + |y|) ρ and of its square."""
    return _integrate_tau(lattice, tau_gl, 3)


@lru_cache(maxsize=256)
def u_to_v(lattice: Lattice, tau_gl: float) -> Singles:
    """Return P(v

    u) with v on the states of u, which is fine enough for quantiles.
    """
    tent = 1 - np.abs(np.arange(1 - _V_PER_STATE, _V_PER_STATE)) / _V_PER_STATE
    mass = np.convolve(_log_tau_masses(lattice, tau_gl), tent, "same")
    coarse = mass[len(mass) // 2 % _V_PER_STATE :: _V_PER_STATE]
    return _table(_moves(coarse, np.arange(lattice.states), lattice.states))


@lru_cache(maxsize=8)
def likelihood_of_v(lattice: Lattice) -> Singles:
    """Return p(y

    v) with v on the states of u.
    """
    return _table(_normal_likelihood(lattice, lattice.u))
