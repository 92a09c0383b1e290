"""Named arrays as blocks. One that runs like an axis becomes the x of its neighbours."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

from caravan_cli.base.settings import MIN_SAMPLES
from caravan_cli.read.blocks import Block, Standing
from caravan_cli.read.formats.arrays import Array, along, column_of, orient, table_of
from caravan_cli.read.limits import check_count
from caravan_cli.read.options import Layout, ReadOptions
from caravan_cli.read.roles import AXIS_NAME, runs_smoothly
from caravan_cli.read.table import Column, Table

_FEW = 8  # neighbours among which an axis is looked for by its values too, which loads them


@dataclass(frozen=True, eq=False)
class Variable:
    path: str
    shape: tuple[int, ...]
    load: Callable[[], Array]
    unit: str = ""
    is_axis: bool = False  # by the file's own account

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
        check_count(max(self.shape), self.size)
        return self.load()

    def column(self) -> Column:
        return column_of(0, self.array().ravel(), self.name, self.unit)


def blocks_of(variables: list[Variable], options: ReadOptions) -> list[Block]:
    variables = [v for v in variables if v.size and max(v.shape, default=0) >= MIN_SAMPLES]
    vectors: defaultdict[tuple[str, int], list[Variable]] = defaultdict(list)
    for variable in variables:
        if variable.size == max(variable.shape):
            vectors[variable.group, variable.size].append(variable)

    @cache
    def axis_for(group: str, samples: int) -> Variable | None:
        return _find_axis(vectors[group, samples])

    blocks, axes = [], set()
    for variable in variables:
        layout, sides = options.layout, [side for side in variable.shape if side > 1]
        if layout is None and len(sides) > 1:
            down, across = (axis_for(variable.group, sides[end]) for end in (0, -1))
            layout = "rows" if across and not down else None
        samples = orient(variable.shape, layout)[1]
        axis = axis_for(variable.group, samples)
        axis = None if axis is variable else axis
        axes.add(axis)
        load = partial(_load, variable, layout, axis, vectors[variable.group, samples], options)
        numbers = range(1, variable.size // samples + 1)
        blocks.append(Block(load, samples, variable.path, "", numbers, (variable.name,)))
    standings: list[Standing] = ["aside" if v in axes else "usual" for v in variables]
    return [replace(b, standing=standing) for b, standing in zip(blocks, standings, strict=True)]


def _find_axis(vectors: list[Variable]) -> Variable | None:
    declared = [vector for vector in vectors if vector.is_axis]
    named = [vector for vector in vectors if AXIS_NAME.match(vector.name)]
    for vector in declared[:1] or named + vectors * (len(vectors) <= _FEW):
        array = vector.array().ravel()
        if vector.is_axis or array.dtype.kind == "M":
            return vector
        if array.dtype.kind in "fiu" and runs_smoothly(array.astype(float), vector in named):
            return vector
    return None


def _load(
    variable: Variable,
    layout: Layout | None,
    axis: Variable | None,
    neighbours: list[Variable],
    options: ReadOptions,
) -> Table:
    table = table_of(variable.array(), layout)
    columns = [replace(column, unit=variable.unit) for column in table.columns]
    if len(columns) == 1 and not columns[0].name:
        columns = [replace(columns[0], name=variable.name)]
    asked = {options.x_column, options.sigma_column, options.truth_column}
    beside = [other.column() for other in neighbours if other.name in asked]
    return replace(table, columns=along(axis.column(), columns) if axis else columns, beside=beside)
