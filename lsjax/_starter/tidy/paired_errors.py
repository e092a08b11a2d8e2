"""Which index each column of a file of errors belongs to."""

from dataclasses import replace

from lsjax._starter.tidy.plan import FilePlan
from lsjax._support.mistakes import input_error, listed
from lsjax._tables.index_errors import subject


def name_errors(plans: list[FilePlan], notes: list[str]) -> None:
    """By name or, as JABBA does, by position. The two must not disagree."""
    indices = [own.stratum for plan in plans for own in plan.holding("cpue")]
    by_name = {(*subject(name),): name for name in indices if name}
    for plan in (plan for plan in plans if plan.holding("se", "cv") and not plan.holding("cpue")):
        columns = [own.column for own in plan.amounts]
        named = [own.stratum and by_name.get((*subject(own.stratum),)) for own in plan.amounts]
        fits = len(named) == len(indices) and all(
            own in (None, index) for own, index in zip(named, indices, strict=True)
        )
        if not all(named) and not fits and any(own.stratum for own in plan.amounts):
            unknown = [column for column, own in zip(columns, named, strict=True) if not own]
            cause = f"cannot tell which index has the errors of {listed(unknown)}"
            advice = f"Give each the name of its index: {listed(filter(None, indices))}."
            raise input_error(cause, "", advice, plan.table.name)
        if fits and named != indices:
            pairs = (
                f"{column} for {index}" for column, index in zip(columns, indices, strict=True)
            )
            notes.append(f"Errors go with indices by position: {listed(pairs)}.")
        strata = indices if fits else named
        plan.amounts = [replace(x, stratum=y) for x, y in zip(plan.amounts, strata, strict=True)]
