"""Apply the declarations of a NeXus file to the variables that the HDF5 reader found.

The NXdata base class says which field is the signal, which fields are its axes, and how stored
values are scaled. The `default` attributes lead from the root to the group to be shown first.
"""

import posixpath
import re
from dataclasses import replace
from functools import partial
from typing import Any

import h5py
import numpy as np

from caravan_cli.readers.formats.arrays import Array
from caravan_cli.readers.formats.conventions import attribute_text, text_of
from caravan_cli.readers.formats.variables import Variable

Variables = dict[Any, Variable]  # by their h5py datasets
# Chosen: the most `default` attributes that are followed, so that a cycle of links ends.
_DEEPEST_DEFAULT = 8


def is_data_group(group: Any) -> bool:
    """Return whether the group may declare a signal or axes."""
    return attribute_text(group, "NX_class") == "NXdata" or "axes" in group.attrs


def apply_nexus(file: Any, groups: list[Any], variables: Variables) -> None:
    """Update `variables` with the names, scaling, standing and axes that `groups` declare."""
    by_path = {f"/{own.path}": dataset for dataset, own in variables.items()}
    fields = {group: _fields(group, by_path, variables) for group in (file, *groups)}
    signals = {group: _signal(group, members) for group, members in fields.items()}
    default, scaled = _default_group(file), set()
    for group, members in fields.items():
        is_main = group == default or signals.get(default) is None
        for name, dataset in members.items():
            own, is_signal = variables[dataset], name == signals[group]
            own = replace(own, aliases=(*own.aliases, posixpath.join(group.name, name)[1:]))
            scaling = _scaling(group, name, is_signal)
            if scaling != (0, 1) and dataset not in scaled:
                own = replace(own, load=partial(_scaled, own, *scaling))
                scaled.add(dataset)
            variables[dataset] = replace(own, standing="main") if is_signal and is_main else own
    for group, members in fields.items():
        _link_axes(group, members, variables)


def _fields(group: Any, by_path: dict[str, Any], variables: Variables) -> dict[str, Any]:
    """Return the group's datasets by name, including those that it only links to."""
    members: dict[str, Any] = {}
    for name in group:
        link = group.get(name, getlink=True)
        if isinstance(link, h5py.SoftLink):  # looked up, not followed: it could lead outside
            members[name] = by_path.get(posixpath.normpath(posixpath.join(group.name, link.path)))
        elif isinstance(link, h5py.HardLink):
            members[name] = group[name]
    return {name: dataset for name, dataset in members.items() if dataset in variables}


def _child(group: Any, name: str) -> Any:
    """Return the member of this name if the group itself holds it, and otherwise None."""
    is_own = name in list(group) and isinstance(group.get(name, getlink=True), h5py.HardLink)
    return group[name] if is_own else None


def _default_group(file: Any) -> Any:
    group = file
    for _ in range(_DEEPEST_DEFAULT):
        child = _child(group, attribute_text(group, "default"))
        if not isinstance(child, h5py.Group):
            break
        group = child
    return group


def _signal(group: Any, members: dict[str, Any]) -> str | None:
    """Return the signal's name. Older files mark the field itself with `signal=1`."""
    if attribute_text(group, "NX_class") != "NXdata":
        return None
    if (name := attribute_text(group, "signal")) in members:
        return name
    return next((n for n, field in members.items() if attribute_text(field, "signal") == "1"), None)


def _scaling(group: Any, name: str, is_signal: bool) -> tuple[float, float]:
    """Return a field's offset and factor. Those without a prefix belong to the signal."""

    def number(key: str, default: float) -> float:
        for candidate in [f"{name}_{key}", *([key] if is_signal else [])]:
            field = _child(group, candidate)
            is_number = isinstance(field, h5py.Dataset) and field.dtype.kind in "fiu"
            if is_number and field.size == 1 and not (field.external or field.is_virtual):
                return float(np.ravel(field[()])[0])
        return default

    if attribute_text(group, "NX_class") != "NXdata":
        return 0.0, 1.0
    return number("offset", 0.0), number("scaling_factor", 1.0)


def _scaled(stored: Variable, offset: float, factor: float) -> Array:
    return np.asarray((stored.load() + np.float64(offset)) * factor)


def _link_axes(group: Any, members: dict[str, Any], variables: Variables) -> None:
    """Link the axes that the group or its signal names, or else those numbered as axes."""
    numbered = [name for name, field in members.items() if attribute_text(field, "axis").isdigit()]
    numbered.sort(key=lambda name: attribute_text(members[name], "primary") == "1")
    for dataset in members.values():
        listed = np.ravel(dataset.attrs.get("axes", group.attrs.get("axes", [])))
        names = [name for entry in listed for name in re.split("[:,]", text_of(entry))]
        by_shape = {members[n].shape: members[n] for n in [*numbered, *names] if n in members}
        for dimension, side in enumerate(dataset.shape):
            named = members.get("".join(names[dimension : dimension + 1]))
            shapes = (side,), (side + 1,)  # one more value means the edges of bins
            choices = [named, *map(by_shape.get, shapes)]
            axis = next((c for c in choices if c is not None and c.shape in shapes), None)
            if axis is not None:
                variables[dataset].axes[dimension] = _at_centres(variables[axis], side)


def _at_centres(axis: Variable, samples: int) -> Variable:
    """Return the axis, or the centres of its bins if it has one value more than the signal."""
    if axis.size == samples:
        return axis

    def centres() -> Array:
        edges = axis.array().astype(np.float64)
        return (edges[1:] + edges[:-1]) / 2

    return Variable(axis.path, (samples,), centres, axis.unit)
