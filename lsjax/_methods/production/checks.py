"""What a production model refuses, and what its reader should be told."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from lsjax._methods.production.design import ProductionDesign, Variable
from lsjax._methods.production.family import Form, needs_positive
from lsjax._methods.yearly_fits.annual import Annual, too_few_years
from lsjax._methods.yearly_fits.regression import Regression
from lsjax._support.mistakes import InputProblems, as_list, input_error, is_number, listed

_PERSISTENT = 0.3


def variable(annual: Annual, name: str | None) -> Variable:
    if name is None:
        return Variable("", np.ones(len(annual.years)))
    if len(np.unique(annual.others[name][np.isfinite(annual.others[name])])) < 2:
        cause = "has no two different values, so its effect cannot be estimated"
        raise input_error(cause, f"column '{name}'", file=annual.file)
    return Variable(name, annual.others[name])


def excluded_years(annual: Annual, exclude: Sequence[int]) -> np.ndarray:
    for year in (years := as_list(exclude)):
        if not (is_number(year) and year in annual.years):
            cause = f"must be years from {annual.years[0]} to {annual.years[-1]}, not {year!r}"
            raise input_error(cause, "exclude")
    return np.isin(annual.years, years)


def check_design(form: Form, design: ProductionDesign) -> None:
    annual, used, problems = design.annual, design.used, InputProblems(design.annual.file)
    if np.isnan(annual.effort).all():
        advice = "Name its column with --effort, or that of catch per effort with --cpue."
        raise input_error("there is no effort", "", advice, annual.file)
    roles = [(form.abundance, design.abundance), (form.catchability, design.catchability)]
    for response, own in roles:
        if needs_positive(response) and not own.positive:
            years = listed(annual.years[own.values <= 0])
            cause = f"a {response} response needs values above 0, unlike those of {years}"
            advice = "Use the linear response, or add a constant to the variable."
            problems.add(cause, f"column '{own.name}'", advice)
    if (negative := design.other_effort < 0).any():
        problems.add(f"is negative in {listed(annual.years[negative])}", "other_effort")
    if design.target == "relative_catch" and (zero := used & (annual.catch == 0)).any():
        cause = f"a relative error needs a catch above 0, unlike {listed(annual.years[zero])}"
        problems.add(cause, "target", "Exclude those years, or fit the catch.")
    problems.raise_if_any()
    if used.sum() < (needed := int(form.free.sum()) + 3):
        advice = "Add years, or simplify the form."
        if reasons := "; ".join(left_out(design)["reason"].unique()):
            advice = f"Years were left out for: {reasons}."
        raise too_few_years(annual, int(used.sum()), needed, advice)
    for name, values in (("effort", annual.effort), (design.target, design.observations)):
        if np.ptp(values[used]) == 0:
            problems.add(f"{name} is the same in every year, so there is nothing to fit")
    problems.raise_if_any()


def left_out(design: ProductionDesign) -> pd.DataFrame:
    causes = {"no row": ~design.annual.listed, **design.gaps, "excluded": design.excluded}
    reason = np.select(list(causes.values()), list(causes), "")
    table = pd.DataFrame({"year": design.annual.years, "reason": reason})
    return table[reason != ""].reset_index(drop=True)


def data_notes(form: Form, design: ProductionDesign) -> Iterator[str]:
    for reason, rows in left_out(design).groupby("reason", sort=False):
        yield f"Left out ({reason}): {listed(rows['year'])}."
    series = [("effort", design.annual.effort, design.effort_weights)]
    series += [("the other fleet's effort", design.other_effort, design.other_weights)]
    if form.abundance != "none":
        series += [(design.abundance.name, design.abundance.values, design.climate_weights)]
    if form.catchability != "none":
        series += [(design.catchability.name, design.catchability.values, design.effort_weights)]
    for name, values, weights in series:
        first = np.isfinite(values).argmax()
        if np.nanmax(np.abs(values)) > 0 and design.used.argmax() - len(weights) + 1 < first:
            yield f"Before {design.annual.years[first]}, {name} was taken as in that year."


def fit_notes(form: Form, fit: Regression, optima: pd.DataFrame) -> list[str]:
    peaked = optima["msy"].notna()
    notes = {
        "The design is singular: the data cannot tell these parameters apart, so there are no "
        "standard errors and no MSY. Fix one, or choose a simpler form.": fit.root is None,
        "A parameter ran to the edge of its search range: the data do not settle this form, and "
        "its standard errors do not hold. Fix a parameter, or choose another form.": (
            fit.at_bound.any()
        ),
        "The fitted catch per effort is negative in some years.": (fit.fitted[fit.used] < 0).any(),
        "The equilibrium catch has no peak at some or all values of the climate, so MSY is "
        "empty there.": fit.root is not None and not peaked.all(),
        "Where MSY has no interval, leaving out one year is enough to remove the peak.": (
            optima["msy_low"][peaked].isna().any()
        ),
        "Where beyond_data is true, the optimal effort exceeds any that was fitted: MSY is then "
        "an extrapolation.": optima["beyond_data"].any(),
        "Where g is above 0, an additive model's catch grows without limit at high effort: its "
        "MSY is a local peak.": form.model == "additive",
        "The fit assumes equilibrium, which overstates the MSY of a declining stock. Effort is "
        "also part of catch per effort, so R² and standard errors are only a guide.": True,
    }
    return [note for note, applies in notes.items() if applies]


def ranking_notes(design: ProductionDesign, ranking: pd.DataFrame, block_length: int) -> list[str]:
    notes = [
        f"The best of the {ranking['chance'].count()} climate forms is matched by chance, with the "
        f"climate's years shuffled, with probability {ranking['chance'].min():.3g}. Choose a form "
        "from what is known of the stock: the ranking is only a check."
    ]
    for own in {own.name: own for own in (design.abundance, design.catchability)}.values():
        anomaly = own.climate(own.values).anomaly
        if block_length == 1 and (r := np.nanmean(anomaly[1:] * anomaly[:-1])) > _PERSISTENT:
            notes.append(
                f"Successive years of {own.name} are alike (correlation {r:.2f}), so shuffling "
                "single years understates chance. Set 'block_length' to the length of a spell."
            )
        if not own.positive:
            notes.append(f"Forms that need {own.name} to be above 0 are not ranked.")
    return notes
