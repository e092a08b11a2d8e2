"""A model's translation to the engine's arrays."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import jax
import numpy as np

from lsjax._engine.curves import TABLES, Term
from lsjax._engine.fishery import Curve
from lsjax._engine.simulator import MANAGED, Group, Recipe, Simulator
from lsjax._model.events import OPERATIONS, compact
from lsjax._model.nodes import ANY, LOGISTIC_PEAK, NOT_NEGATIVE, RANGES, Node, Range, known
from lsjax._model.spec import Spec

_IDLE = {"effort": 0.0, "nesting": 0.0, "peak": LOGISTIC_PEAK, "shape": LOGISTIC_PEAK}
"""A quantity that has this value throughout is left out of the program."""


def build_simulator(spec: Spec, paths: Sequence[str] = ()) -> Simulator:
    """The model as a function of the numbers at `paths`, in that order. Holds NumPy arrays."""
    names, free = spec.structure, set(paths)
    rows = row_curves(spec)
    moving = [node for nodes in rows.values() for node in nodes if _holds(node, free)]
    fixed = {n.path: n.value for node in moving for n in node.leaves() if n.path not in free}
    index = {path: place for place, path in enumerate([*paths, *fixed])}

    is_open = _stacked([node.values() for node in rows.pop("open")]) > 0
    recipes: dict[str, Recipe | None] = {}
    for kind, nodes in rows.items():
        usual = rows["peak"] if kind == "shape" else nodes
        is_idle = (not _holds(x, free) and (x.values() == _IDLE[kind]).all() for x in usual)
        idle = kind in _IDLE and all(is_idle)
        within = RANGES.get(kind.removeprefix(MANAGED), NOT_NEGATIVE if "level" in kind else ANY)
        recipes[kind] = None if idle or not nodes else _recipe(nodes, within, free, index)

    steps = spec.clock.steps[..., None, None]
    flags = {
        "open": is_open,
        "usable": is_open[:, :, list(spec.layout.option_tactic)],
        "is_first_step": steps == steps.min(),
        "is_first_year": steps[:, :1] == steps.min(),
        **_known_catches(spec),
        **_sampling(spec),
    }
    if spec.layout.regime is not None:
        flags |= {MANAGED + name: flag for name, flag in spec.management.flags().items()}
    given = free | {path for path, number in spec.numbers.items() if number.written}
    at_capacity = np.array([[f"stocks.{k}.initial_biomass" not in given] for k in names.stocks])
    numbers = np.array(list(fixed.values()), float)
    return Simulator(spec.layout, numbers, recipes, flags, at_capacity)  # type: ignore[arg-type]


def row_curves(spec: Spec) -> dict[str, list[Node]]:
    """For each of the engine's quantities, the curve of each row. One that no row has is empty."""
    names = spec.structure
    parts = {
        "capacity growth peak initial_biomass initial_depletion other_catch deviations": [
            f"stocks.{name}" for name in names.stocks
        ],
        "catchability inaccessible price": [f"tactics.{j}.catches.{k}" for j, k in names.pairs],
        "cost effort open appeal": [f"tactics.{name}" for name in names.tactics],
        "units trips_per_year inertia sensitivity nesting": [
            f"strategies.{name}" for name in names.strategies
        ],
    }
    rows: dict[str, list[str]] = {}
    for kinds, owners in parts.items():
        rows |= {kind: [f"{owner}.{kind}" for owner in owners] for kind in kinds.split()}
    rows["initial_shares"] = [f"strategies.{s}.initial_shares.{j}" for s, j in names.options]
    curves = {}
    for kind, paths in rows.items():
        is_used = kind == "initial_biomass" or any(path in spec.quantities for path in paths)
        absent = known(kind == "initial_depletion")
        curves[kind] = [spec.quantities.get(path) or absent for path in paths if is_used]
    curves["shape"] = [Node("shape", nodes=(peak,)) for peak in curves["peak"]]
    if spec.fitted_biomass:
        curves["fitted_biomass"] = [spec.fitted_biomass.get(k, known(0)) for k in names.stocks]
    if spec.layout.regime is not None:
        curves |= {MANAGED + kind: nodes for kind, nodes in spec.management.curves().items()}
    curves["price"] = [_earned(spec, path.removesuffix(".price")) for path in rows["price"]]
    return curves


def _earned(spec: Spec, catch: str) -> Node:
    """What each unit that is caught earns."""
    keys = ("price", "price_factor", "discarded")
    price, factor, discarded = (spec.quantities.get(f"{catch}.{key}") for key in keys)
    landed = discarded and Node("complement", nodes=(discarded,))
    parts = tuple(part for part in (price, factor, landed) if part)
    return Node("product", nodes=parts) if len(parts) > 1 else parts[0]


def _known_catches(spec: Spec) -> dict[str, np.ndarray]:
    if not spec.known_catch:
        return {}
    unknown = np.full(spec.clock.steps.shape, np.nan)
    catch = np.stack([spec.known_catch.get(k, unknown) for k in spec.structure.stocks], -1)
    return {"is_known": ~np.isnan(catch)[..., None], "known_catch": np.nan_to_num(catch)[..., None]}


def _sampling(spec: Spec) -> dict[str, np.ndarray]:
    """In which steps each index is taken, and when within them."""
    names, steps = spec.structure, spec.clock.steps_per_year
    if not spec.indices:
        return {}
    sampled, moments = np.zeros((1, steps, len(names.tactics), 1)), {}
    for place, tactic in enumerate(names.tactics):
        if (time := spec.raw["tactics"][tactic].get("time_of_year")) is not None:
            step = min(int(time * steps), steps - 1)
            sampled[0, step, place], moments[tactic] = 1, time * steps - step
        elif names.stratum_of.get(tactic) in spec.indices:
            sampled[0, :, place] = 1
    moment = np.array([moments.get(tactic, -1.0) for tactic, _ in names.pairs])
    within = {"moment": moment[None, None, :, None]} if moments else {}
    return {"sampled": compact(sampled)} | within


def _holds(node: Node, free: set[str]) -> bool:
    return any(number.path in free for number in node.leaves())


def _stacked(rows: Sequence[np.ndarray]) -> np.ndarray:
    """Rows by year and period, as one of the engine's arrays."""
    return compact(np.stack(np.broadcast_arrays(*rows), axis=-1)[..., None].astype(float))


def _recipe(nodes: list[Node], within: Range, free: set[str], index: Mapping[str, int]) -> Recipe:
    if not any(_holds(node, free) for node in nodes):
        return Recipe(Curve(_stacked([node.values() for node in nodes])))  # type: ignore[arg-type]
    zero, one = np.zeros((1, 1)), np.ones((1, 1))
    parts, periodic, varying = [], {}, {}
    for row, node in enumerate(nodes):
        inner, scale, shift = _peeled(node, within, free)
        repeats = len(inner.values()) == 1
        if not _holds(node, free):
            parts.append((inner.values(), scale, shift) if repeats else (zero, one, node.values()))
        elif repeats:
            parts.append((zero, scale, shift))
            periodic[row] = inner
        else:
            parts.append((zero, one, zero))
            varying[row] = node
    base, scale, shift = map(_stacked, zip(*parts, strict=True))
    known = Curve(base, None if (scale == 1).all() else scale, shift if shift.any() else None)  # type: ignore[arg-type]
    return Recipe(known, *(_groups(nodes, within, free, index) for nodes in (periodic, varying)))


def _peeled(node: Node, within: Range, free: set[str]) -> tuple[Node, np.ndarray, np.ndarray]:
    """The node as `inner * scale + shift`, by taking off its last events.

    An event stays on if it is free, or if it could take a valid inner curve out of its range.
    """
    scale, shift = np.ones((1, 1)), np.zeros((1, 1))
    while node.form in OPERATIONS and node.data is not None and node.numbers[0].path not in free:
        amount, active = node.numbers[0].value, node.data[0] > 0
        if node.form == "multiply" and (within == ANY or amount * (within.high == math.inf) > 0):
            scale = scale * np.where(active, amount, 1)
        elif node.form == "set" or (node.form == "add" and within == ANY):
            shift = shift + scale * np.where(active, amount, 0)
            scale = np.where(active & (node.form == "set"), 0, scale)
        else:
            break
        node = node.nodes[0]
    return node, scale, shift


def _groups(
    nodes: dict[int, Node], within: Range, free: set[str], index: Mapping[str, int]
) -> tuple[Group, ...]:
    """Curves of one shape are worked out together, which keeps the program small."""
    terms = {row: node.term(index) for row, node in nodes.items()}
    by_shape = defaultdict(list)
    for row, term in terms.items():
        leaves, structure = jax.tree.flatten(term)
        by_shape[structure, tuple(leaf.shape for leaf in leaves)].append(row)
    groups = []
    for rows in by_shape.values():
        term = _marked(jax.tree.map(_side_by_side, *(terms[row] for row in rows)), len(free))
        limits = None
        if not all(_stays_within(nodes[row], within) for row in rows):
            sizes = np.array([[nodes[row].size() or 1.0] for row in rows])
            low = sizes * (1e-12 if within.low > 0 else 0.0)
            limits = np.stack([low, np.full_like(sizes, within.high), sizes])
        groups.append(Group(term, tuple(rows), limits))  # type: ignore[arg-type]
    return tuple(groups)


def _marked(term: Term, free_count: int) -> Term:
    fixed = tuple(bool((rows >= free_count).all()) for rows in np.asarray(term.numbers))
    fixed = () if term.form in TABLES else fixed
    return replace(term, fixed=fixed, terms=tuple(_marked(x, free_count) for x in term.terms))


def _side_by_side(*leaves: np.ndarray) -> np.ndarray:
    if leaves[0].ndim == 2:
        return np.concatenate(leaves, axis=-1)
    same = all(np.array_equal(leaf, leaves[0]) for leaf in leaves)
    return leaves[0] if same else np.concatenate(leaves, axis=-2)


def _stays_within(node: Node, within: Range) -> bool:
    """Whether the curve is in range whenever each of its numbers is in its own."""
    if within == ANY or node.form in ("constant", "periods", "logistic", "logistic link"):
        return True
    scales = node.form == "product" or (node.form == "multiply" and node.numbers[0].value >= 0)
    if node.form == "set" or (scales and within.high == math.inf):
        return all(_stays_within(inner, within) for inner in node.nodes)
    return within.high == math.inf and node.form in ("log link", "exponential", "compound")
