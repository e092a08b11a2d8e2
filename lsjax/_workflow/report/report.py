"""The files that a fit's folder derives from its chunks."""

import shutil
from pathlib import Path

from lsjax._campaign.store import Store
from lsjax._inference.solution import ANALYSES, Fit, Solution, stored_analysis, stored_chapters
from lsjax._model import write
from lsjax._report.result import RECORD, remove_outputs, write_result
from lsjax._support.files import PathLike, to_json, write_atomic
from lsjax._tables.write import write_csv
from lsjax._workflow.report.describe import describe

_OUTDATED = "outdated"


def load_fit(folder: PathLike) -> Fit:
    """Read a fit's campaign, finished or not. Nothing is written."""
    return describe(Solution.read(Store.open(folder)))


def report(folder: PathLike) -> Fit:
    """Write a fit's summary, best model, tables and report from what has finished so far.

    The page also shows every analysis that was run on the present best fit.

    Args:
        folder: the campaign's folder.
    """
    return write_outputs(Store.open(folder))


def write_outputs(store: Store, page: bool = True) -> Fit:
    """Without `page`, only the files that take no time to draw."""
    with store.lock():
        solution = Solution.read(store)
        result, folder = describe(solution), store.folder
        write_atomic(folder / "summary.json", to_json(result.summary))
        if solution.has_best:
            write_atomic(folder / "best.toml", _best_toml(solution))
            _set_aside_outdated(solution, folder)
        if page:
            analyses = stored_chapters(solution) if solution.has_best else ()
            write_result(result, folder, others=analyses)
        else:
            if len(solution.rows) < solution.requested:  # the page is that of fewer starts
                remove_outputs(folder)
                (folder / RECORD).unlink(missing_ok=True)
            write_csv(solution.starts, folder / "starts.csv")
    return result


def _set_aside_outdated(solution: Solution, folder: Path) -> None:
    """The analyses of an earlier best fit."""
    for own in sorted((folder / ANALYSES).glob("*/")):
        if (own / RECORD).exists() and stored_analysis(solution, own.name) is None:
            target = folder / _OUTDATED / own.name
            shutil.rmtree(target, ignore_errors=True)
            target.parent.mkdir(exist_ok=True)
            own.rename(target)


def _best_toml(solution: Solution) -> str:
    raw, _ = write.portable(solution.spec, "inputs/series")
    raw["data"]["file"] = f"inputs/{raw['data']['file']}"
    return write.to_toml(raw, solution.spec.source.text)
