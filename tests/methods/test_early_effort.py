import numpy as np
import pytest
from scipy import integrate

import lsjax
from tests.methods.test_production import drivers


@pytest.mark.long
def test_the_dynamic_fit_fishes_the_years_before_the_first_cpue(tmp_path):
    """A synthetic stock with capacity 5,000 and growth 0.5, and so an MSY of 625. Its climate
    has no effect."""
    effort = np.interp(np.arange(24), [0, 9, 14, 23], [200, 5500, 3000, 1500])
    biomass, cpue = 5000 * (1 - 8e-5 * effort[0] / 0.5), []
    for fishing in 8e-5 * effort:

        def change(state, time, fishing=fishing):
            return [state[0] * (0.5 * (1 - state[0] / 5000) - fishing), state[0]]

        biomass, mean = integrate.odeint(change, [biomass, 0], [0, 1], rtol=1e-10)[-1]
        cpue.append(8e-5 * mean)
    table = drivers().assign(effort=effort, cpue=cpue)
    table.loc[:8, "cpue"] = np.nan
    options = {"abundance": "cold", "catchability": "wind", "starts": 8}
    result = lsjax.production(table, **options, dynamic=True, out=tmp_path)
    assert (result.dynamic_msy, result.dynamic_optimal_effort) == pytest.approx((625, 3125), 5e-3)
    assert f"effort and climate of {table['year'][0]}" in " ".join(result.notes)
    lsjax.production(table, **options, out=tmp_path)
    assert not list(tmp_path.glob("dynamic*"))
