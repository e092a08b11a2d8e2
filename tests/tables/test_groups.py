import numpy as np
import pandas as pd
import pytest

from lsjax._tables.groups import combined


@pytest.mark.parametrize("seed", range(20))
def test_groups_are_numbered_as_pandas_numbers_them(seed):
    random = np.random.default_rng(seed)
    rows, choices = (
        random.integers(1, 60),
        ([0, 1, 7], [-1, 0], [0, 2**62], [0.5, np.nan], range(50)),
    )
    keys = [random.choice(choices[kind], rows) for kind in random.integers(5, size=4)]
    table = pd.DataFrame(dict(enumerate(keys)))
    expected = table.groupby(list(table), sort=False, dropna=False).ngroup()
    np.testing.assert_array_equal(combined(keys, rows), expected)
