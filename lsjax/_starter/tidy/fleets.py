"""Whether the files of effort and of catch name their fleets alike."""

from collections.abc import Iterator
from difflib import get_close_matches

import pandas as pd

from lsjax._starter.guesses.spellings import bare
from lsjax._support.mistakes import InputProblems, listed
from lsjax._tables import names


def fleet_notes(kept: pd.DataFrame) -> Iterator[str]:
    """On fleets that have catches and no effort, which may be spelt otherwise where they have."""
    rows = kept[(kept["fleet"] != "") & (kept["value"] > 0)].sort_values("row")
    rows = rows.assign(key=rows["fleet"].map(names.loose))
    efforts, catches = (rows[rows["quantity"] == own] for own in ("effort", "catch"))
    efforts, catches = (
        own[~own["key"].isin(other["key"])].drop_duplicates("key")
        for own, other in ((efforts, catches), (catches, efforts))
    )
    spare, problems, found = efforts.set_index("fleet"), InputProblems(), []
    for own in catches.to_dict("records"):
        place, near = (
            f"row {int(own['row'])}",
            get_close_matches(own["fleet"], list(spare.index), 1),
        )
        near = [name for name in spare.index if bare(name) == bare(own["fleet"])] or near
        twin = near and "'{}' in row {row:.0f} of {file}".format(near[0], **spare.loc[near[0]])
        if near and bare(near[0]) == bare(own["fleet"]):
            problems.file = own["file"]
            problems.add(f"the fleet '{own['fleet']}' is spelt {twin}", place, "Use one spelling.")
        found.append(
            f"'{own['fleet']}' from {place} of {own['file']}" + f" (like {twin})" * bool(near)
        )
    problems.raise_if_any()
    if found:
        yield f"Fleets with catches and no effort, perhaps spelt two ways: {listed(found, 3)}."
