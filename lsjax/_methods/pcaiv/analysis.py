"""Principal components on instrumental variables: from a table or a fit to the result."""

from collections.abc import Sequence

from lsjax._errors import require_choice, require_count
from lsjax._files import PathLike
from lsjax._methods.pcaiv.components import analyse
from lsjax._methods.pcaiv.design import TRANSFORMS, read_design
from lsjax._methods.pcaiv.explore import exploration
from lsjax._methods.pcaiv.models import rank_models
from lsjax._methods.pcaiv.permutation import permutation_tests
from lsjax._report.result import Result, check_output, saved
from lsjax._tables.source import TableSource
from lsjax._tables.table import read_table

Names = str | Sequence[str] | None


def pcaiv(
    data: TableSource,
    *,
    factors: Names = None,
    variables: Names = None,
    supplementary: Names = None,
    spread: Names = None,
    transform: str = "none",
    scale: bool = True,
    components: int = 3,
    polynomial: str | None = None,
    harmonic: str | None = None,
    replicates: int = 999,
    seed: int = 0,
    out: PathLike | None = None,
) -> Result:
    """Split the variation of many series by factors, after Pech and Laloë (1997).

    Each factor and interaction gets its part of the inertia (the sum of the variances), and each
    part its principal components.

    Args:
        data: a table with a column for each factor and variable.
        factors: the columns that lay out the design, such as port, year and month.
        variables: the columns to analyse. Default: every other column of numbers.
        supplementary: columns placed on the components without shaping them. Not transformed.
        spread: for a long table, the columns whose levels each make a variable of their own.
        transform: `none`, `log`, or `log1p` for the logarithm of one plus the value.
        scale: whether each variable is brought to a variance of 1.
        components: how many components of each term are kept.
        polynomial: the factor that models treat as a trend. Default: `year`.
        harmonic: the factor that models treat as a cycle. Default: `month`, `fortnight`,
            `quarter`, `week` or `period`.
        replicates: the shuffles of each sampled permutation test. 0 keeps the tests by moments.
        seed: the seed of the shuffles.
        out: a folder for the tables, plots and report.

    Returns:
        The tables `inertia`, `tests`, `eigenvalues`, `loadings`, `scores`, `effects`,
        `reconstruction`, `agreement`, `left_out` and, where AICc exists, `models` and
        `model_inertia`. The summary says whether the design is `balanced`, and the `best_model`.
    """
    check_output(out, "pcaiv")
    require_choice("transform", transform, TRANSFORMS)
    require_count("components", components)
    require_count("replicates", replicates, least=0, most=10_000_000)
    require_count("seed", seed, least=0)
    design, left_out = read_design(
        read_table(data),
        _listed(factors),
        _listed(variables),
        _listed(supplementary),
        _listed(spread),
        transform,
    )
    analysis = analyse(design, scale, components)
    ranking = rank_models(design, analysis.centred, polynomial, harmonic)
    tests, notes = permutation_tests(design, analysis.centred, replicates, seed)
    return saved(exploration(analysis, ranking, tests, left_out, notes), out)


def _listed(names: Names) -> list[str]:
    return [] if names is None else [names] if isinstance(names, str) else list(names)
