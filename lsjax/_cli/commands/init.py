"""From a table to a starter model."""

import shlex
from pathlib import Path
from typing import Literal

import lsjax
from lsjax._cli.app import FITTING, READING, Json, Reading, Words, app, show


@app.command(group=FITTING, sort_key=3)
def init(
    data: Path,
    /,
    *,
    out: Path,
    year: str | None = None,
    period: str | None = None,
    date: str | None = None,
    stratum: Words = None,
    stock: str | None = None,
    effort: str | None = None,
    catch: str | None = None,
    cpue: str | None = None,
    stocks: Words = None,
    values: Literal["catch", "cpue"] | None = None,
    ignore: Words = None,
    steps_per_year: int | None = None,
    json: Json = False,
    reading: Reading = READING,
) -> None:
    """Write a commented starter model from a catch and effort table, ready to fit.

    Whatever no flag gives is guessed.

    Args:
        data: The table, long or with one column for each stock.
        out: The model file to write. It must not exist yet.
        year: The column of years.
        period: The column of periods within the year.
        date: The column of dates, in place of year and period.
        stratum: The column of strata, or several.
        stock: The column of stocks.
        effort: The column of effort.
        catch: The column of catches.
        cpue: The column of catch per unit of effort.
        stocks: The columns that each hold one stock.
        values: What the columns of --stocks hold.
        ignore: Strata and stocks to leave out. `*` is a wildcard.
        steps_per_year: Of the model.
    """
    result = lsjax.init(
        reading.file(data),
        year=year,
        period=period,
        date=date,
        stratum=stratum,
        stock=stock,
        effort=effort,
        catch=catch,
        cpue=cpue,
        stocks=stocks,
        values=values,
        ignore=ignore,
        steps_per_year=steps_per_year,
        out=out,
    )
    show(result, json)
    if not json:
        print(f"\nNext: lsjax fit {shlex.quote(str(out))} --out fit")
