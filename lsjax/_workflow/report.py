"""The files that a fit's folder derives from its chunks."""

from lsjax._campaign.store import Store
from lsjax._files import PathLike, to_json, write_atomic
from lsjax._model import write
from lsjax._report.result import write_result
from lsjax._tables.write import write_csv
from lsjax._workflow.describe import describe
from lsjax._workflow.fitted import Fit, Fitted, kept_sections


def load_fit(folder: PathLike) -> Fit:
    """Read a fit's campaign, finished or not. Nothing is written."""
    return describe(Fitted.read(Store.open(folder)))


def report(folder: PathLike) -> Fit:
    """Write a campaign's summary, best model, tables and `report.html` from the starts that have
    finished so far. The page also shows every analysis that was run on the present best fit."""
    return write_outputs(Store.open(folder))


def write_outputs(store: Store, page: bool = True) -> Fit:
    """Without `page`, only the files that take no time to draw."""
    with store.lock():
        fitted = Fitted.read(store)
        result, folder = describe(fitted), store.folder
        write_atomic(folder / "summary.json", to_json(result.summary))
        if fitted.has_best:
            write_atomic(folder / "best.toml", _best_toml(fitted))
        if page:
            write_result(result, folder, others=kept_sections(fitted) if fitted.has_best else ())
        else:
            write_csv(fitted.starts, folder / "starts.csv")
    return result


def _best_toml(fitted: Fitted) -> str:
    raw, _ = write.portable(fitted.spec, "inputs/series")
    raw["data"]["file"] = f"inputs/{raw['data']['file']}"
    return write.to_toml(raw, fitted.spec.source.text)
