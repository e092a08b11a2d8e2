"""The public tables that experiments and benchmarks fit, made from the files as published."""

from pathlib import Path

import lsjax

NORTH_SEA = {
    "annex": ["IIA"],
    "regulated.area": ["3B2"],
    "regulated.gear": ["BT1", "BT2", "TR1", "TR2", "GN1", "GT1"],
    "species": ["COD", "HAD", "PLE", "SOL", "POK", "NEP"],
}
READY = {
    "albacore": "classic/south_atlantic_albacore.csv",
    "hake": "classic/namibian_hake.csv",
    "rock_lobster": "classic/nz_rock_lobster.csv",
    "pacific": "wcpfc/monthly_region_settype.csv",
}
RAW = {
    "swordfish": ("swordfish/*.csv", {}),
    "north_sea": ("north_sea/*.rda", {"where": NORTH_SEA}),
    "guinea": ("guinea_pirogues/*.rda", {"where": {"engin_peche2": ["FM", "PA", "LI", "FT"]}}),
    "celtic_sea": (
        "celtic_sea/*.csv",
        {"fleet": "Fleet", "value": "Value", "discards": "Discards"},
    ),
}


def table(name: str, data: Path, out: Path) -> Path:
    """`data` has a folder for each source. Raw records are tidied into `out`, once."""
    if name in READY:
        return data / READY[name]
    if not (path := out / f"{name}.csv").exists():
        out.mkdir(parents=True, exist_ok=True)
        lsjax.tidy(*sorted(data.glob(RAW[name][0])), **RAW[name][1], out=path)
    return path
