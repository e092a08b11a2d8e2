"""A model whose curves are tables by year and period, with a number of its own for each cell."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from lsjax._model.events import OPERATIONS
from lsjax._model.nodes import Node, Number
from lsjax._model.spec import Spec


def cell_paths(path: str, shape: tuple[int, ...]) -> list[str]:
    return [f"{path}[{year}, {period}]" for year, period in np.ndindex(shape)]


def with_tabulated_curves(spec: Spec, shapes: Mapping[str, tuple[int, ...]]) -> Spec:
    """Each of these quantities has a table of that shape in place of its curve. Its events still
    apply, and the tactics that take a stock's price still do."""
    quantities = dict(spec.quantities)
    for path in sorted(shapes):  # so a stock's price comes before a tactic's
        curve = _without_events(quantities[path])
        size = curve.size()
        cells = tuple(Number(cell, size) for cell in cell_paths(path, shapes[path]))
        table = Node("steps", cells, np.zeros((1, *shapes[path])))
        for user in quantities if path.startswith("stocks.") else [path]:
            quantities[user] = _swapped(quantities[user], curve, table)
    return replace(spec, quantities=quantities)


def numbers_of_curve(spec: Spec, path: str) -> set[str]:
    """The paths on which a table in its place leaves no effect."""
    numbers = _without_events(spec.quantities[path]).leaves()
    return {number.path for number in numbers if number.path.startswith(f"{path}.")}


def _without_events(node: Node) -> Node:
    return _without_events(node.nodes[0]) if node.form in OPERATIONS else node


def _swapped(node: Node, old: Node, new: Node) -> Node:
    if node.form in OPERATIONS:
        return replace(node, nodes=(_swapped(node.nodes[0], old, new),))
    return new if node is old else node
