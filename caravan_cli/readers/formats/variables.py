"""Turn the named arrays of a file into blocks, and find the x of each.

The readers of NPZ, MAT, HDF5, netCDF and JSON share this module. An array that looks like an axis
becomes the x of the other arrays of its length in the same group.
"""

import math
import posixpath
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial

from caravan_cli.base.text import quoted
from caravan_cli.options.reading import Layout, ReadOptions
from caravan_cli.options.settings import MIN_SAMPLES
from caravan_cli.readers.axis_search import AXIS_NAME, runs_smoothly
from caravan_cli.readers.blocks import Block, Standing
from caravan_cli.readers.formats.arrays import Array, along, column_of, orient, table_of
from caravan_cli.readers.limits import check_count
from caravan_cli.readers.stated import Stated, unclear_step
from caravan_cli.readers.table import Column, Table
from caravan_cli.readers.text.keywords import concerns_step

# Chosen: the most arrays among which an axis is also sought by its values, which means loading
# them.
_FEW = 8


@dataclass(frozen=True, eq=False)
class Variable:
    """A named array that is loaded on demand, with what its file declares about it."""

    path: str
    shape: tuple[int, ...]
    load: Callable[[], Array]
    unit: str = ""
    is_axis: bool = False  # by the file's own account, though it may not say whose
    axes: "dict[int, Variable | None]" = field(default_factory=dict)  # declared, by dimension
    standing: Standing = "usual"
    aliases: tuple[str, ...] = ()  # other paths that link to it
    coordinates: tuple[str, ...] = ()  # the names of neighbours that say where it was measured
    bounds: tuple[str, ...] = ()  # the name of the neighbour that holds the edges of its cells

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    @property
    def group(self) -> str:
        return self.path.rpartition("/")[0]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def array(self) -> Array:
        """Load the array, after checking its size."""
        check_count(max(self.shape), self.size)
        return self.load()

    def column(self) -> Column:
        """Load the array as one column."""
        return column_of(0, self.array().ravel(), self.name, self.unit)


def blocks_of(variables: list[Variable], options: ReadOptions) -> list[Block]:
    """Return a block for each variable that is long enough to be a signal."""
    steps = [v for v in variables if v.size == 1 and concerns_step(v.name)]
    variables = [v for v in variables if v.size and max(v.shape, default=0) >= MIN_SAMPLES]
    vectors: defaultdict[tuple[str, int], list[Variable]] = defaultdict(list)
    for variable in variables:
        if variable.size == max(variable.shape):
            vectors[variable.group, variable.size].append(variable)

    by_path = {variable.path: variable for variable in variables}

    def neighbours(variable: Variable, names: tuple[str, ...]) -> list[Variable]:
        paths = (posixpath.join(variable.group, name).lstrip("/") for name in names)
        return [by_path[path] for path in paths if path in by_path and path != variable.path]

    @cache
    def guess(group: str, samples: int, may_be_declared: bool) -> Variable | None:
        return _find_axis([v for v in vectors[group, samples] if may_be_declared or not v.is_axis])

    def axis_of(variable: Variable, end: int) -> Variable | None:
        """Return the axis of a variable's first (`end` 0) or last (`end` −1) dimension, or None."""
        dimension = [index for index, side in enumerate(variable.shape) if side > 1][end]
        samples, declared = variable.shape[dimension], variable.axes.get(dimension)
        if declared and declared.size == samples:
            return declared
        for other in neighbours(variable, variable.coordinates):
            if other.shape == (samples,) and runs_smoothly(other.column().values, is_named=True):
                return other
        return guess(variable.group, samples, dimension not in variable.axes)

    blocks, asides = [], set[str]()
    for variable in variables:
        layout = options.layout
        if layout is None and variable.size > max(variable.shape):
            layout = "rows" if axis_of(variable, -1) and not axis_of(variable, 0) else None
        way, samples = orient(variable.shape, layout)
        axis = axis_of(variable, -1 if way == "rows" else 0)
        axis = None if axis is variable or (axis and axis.size != samples) else axis
        related = [axis, *neighbours(variable, variable.coordinates + variable.bounds)]
        asides.update(other.path for other in related if other and other.path != variable.path)
        step = next(
            (v for v in steps if f"/{variable.path}/".startswith(f"/{v.path}"[: -len(v.name)])),
            None,
        )
        beside = vectors[variable.group, samples]
        load = partial(_load, variable, layout, axis, step, beside, options)
        numbers = range(1, variable.size // samples + 1)
        names = (variable.name,)
        blocks.append(
            Block(load, samples, variable.path, "", numbers, names, aliases=variable.aliases)
        )
    return [
        replace(block, standing="aside" if own.path in asides or own.is_axis else own.standing)
        for block, own in zip(blocks, variables, strict=True)
    ]


def _find_axis(vectors: list[Variable]) -> Variable | None:
    """Return the array that is declared as an axis, or else the first that looks like one."""
    declared = [vector for vector in vectors if vector.is_axis]
    named = [vector for vector in vectors if AXIS_NAME.match(vector.name)]
    for vector in declared[:1] or named + vectors * (len(vectors) <= _FEW):
        array = vector.array().ravel()
        if vector.is_axis or array.dtype.kind in "MU":
            return vector
        if array.dtype.kind in "fiu" and runs_smoothly(array.astype(float), vector in named):
            return vector
    return None


def _load(
    variable: Variable,
    layout: Layout | None,
    axis: Variable | None,
    step: Variable | None,
    neighbours: list[Variable],
    options: ReadOptions,
) -> Table:
    """Return a variable as a table, with its axis and any neighbours that an option names.

    `step` is a single number beside it that may be its rate. That has no unit, so it is only named.
    """
    scales = {
        dimension: scale.column().values
        for dimension, scale in variable.axes.items()
        if scale and len(variable.shape) > 2 and scale.shape == (variable.shape[dimension],)
    }
    table = table_of(variable.array(), layout, scales)
    columns = [replace(column, unit=variable.unit) for column in table.columns]
    if len(columns) == 1 and not columns[0].name:
        columns = [replace(columns[0], name=variable.name)]
    if step and not axis and (value := step.load().item()) not in (0, 1):
        stated = Stated(unclear_step=unclear_step(f"it states {quoted(f'{step.name} {value}')}"))
        columns = [replace(column, stated=stated) for column in columns]
    asked = {options.x_column, options.sigma_column, options.truth_column}
    beside = [other.column() for other in neighbours if other.name in asked]
    return replace(table, columns=along(axis.column(), columns) if axis else columns, beside=beside)
