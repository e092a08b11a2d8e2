"""The model's time axis."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Clock:
    start: int
    end: int
    steps_per_year: int
    burn_in_years: int

    @property
    def years(self) -> np.ndarray:
        """Every year that is run, burn-in included."""
        return np.arange(self.start - self.burn_in_years, self.end + 1)

    @property
    def periods(self) -> np.ndarray:
        return np.arange(1, self.steps_per_year + 1)

    @property
    def steps(self) -> np.ndarray:
        """The number of each step since year 0, by year and period."""
        return self.years[:, None] * self.steps_per_year + self.periods - 1

    @property
    def times(self) -> np.ndarray:
        """The middle of each step in years, by year and period."""
        return self.years[:, None] + (self.periods - 0.5) / self.steps_per_year

    def describe(self, step: int) -> str:
        year, period = divmod(int(step), self.steps_per_year)
        return f"{year}" if self.steps_per_year == 1 else f"{year}, period {period + 1}"
