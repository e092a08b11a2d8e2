"""Where a question's batch is stored, and where its answer goes, for a model or for a fit."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lsjax._campaign import sizes
from lsjax._campaign.batch import Execution, Job, run_batch
from lsjax._campaign.inputs import MODEL, digest
from lsjax._campaign.store import MANIFEST, Store
from lsjax._engine.fishery import Layout
from lsjax._fitting.known_catch import ready_to_run
from lsjax._inference.fit_checks import warnings_of
from lsjax._inference.refits import BATCHES
from lsjax._inference.solution import Fit, Solution, as_solution, is_fit, store_analysis
from lsjax._model import hand_over, write
from lsjax._model.caveats import caveats, money_caveats, run_caveats
from lsjax._model.model import ModelSource, as_spec
from lsjax._model.spec import Spec
from lsjax._report.result import Result, check_output, saved, write_result
from lsjax._support.files import PathLike, plain
from lsjax._whatif.studies.levers import Lever
from lsjax._whatif.studies.study import Scope, Study

Subject = ModelSource | Fit

FORWARD_LANES = 2
"""Lanes of a run without gradients, for each lane of a search (see `default_lanes`)."""

_RUNS_IN_A_SEARCH = 1000


@dataclass
class Question:
    kind: str
    spec: Spec
    solution: Solution | None
    out: PathLike | None
    execution: Execution
    batch_size: int | None
    notes: list[str]
    store: Store | None = None
    lanes: int = 1

    @classmethod
    def about(
        cls,
        kind: str,
        model: Subject | Solution,
        out: PathLike | None,
        execution: Execution,
        batch_size: int | None,
    ) -> "Question":
        if out is not None and not (Path(out) / MANIFEST).exists():
            check_output(out, kind)
        solution = as_solution(model) if is_fit(model) else None  # type: ignore[arg-type]
        spec, notes = ready_to_run(as_spec(model)) if solution is None else (solution.spec, [])
        return cls(kind, spec, solution, out, execution, batch_size, notes)

    def informed(self, spec: Spec) -> Spec:
        return spec if self.solution is None else self.solution.with_index_errors(spec)

    def study(
        self,
        scope: Scope,
        levers: Sequence[Lever],
        outputs: Sequence[str],
        members: dict[str, np.ndarray] | None = None,
        has_replicates: bool = False,
    ) -> Study:
        """As `Study.build`. What should be said of its model goes into the answer."""
        study = Study.build(scope, levers, outputs, members)
        spec = study.scope.spec
        self.notes += [*hand_over.forecast_notes(spec), *caveats(spec)]
        if spec.management.has_errors and not has_replicates:
            self.notes.append(
                "Rules run here without their errors of observation and implementation. "
                "`scenarios`, and `optimise` with a `risk`, run replicates that have them."
            )
        for lever in levers:
            if warning := hand_over.income_warning(spec, [x.path for x in lever.targets]):
                self.notes.append(f"'{lever.name}' moves every cost that it matches.{warning}")
        return study

    def suited_width(
        self, layout: Layout, count: int, parameters: int = 0, forward: bool = True, runs: float = 1
    ) -> sizes.Width:
        """For `count` items, which each take a lane and cost about `runs` runs of the model."""
        given = (layout, parameters, self.execution, self.batch_size, count)
        width = sizes.choose_width(*given, searches=count * runs / _RUNS_IN_A_SEARCH)
        doubled = forward and not (width.is_given or width.on_gpu)
        return replace(width, lanes=width.lanes * FORWARD_LANES) if doubled else width

    def open(self, identity: Mapping[str, Any], spec: Spec, width: sizes.Width) -> None:
        """Make or reopen the store, if there is a folder for it. `spec` is kept as its input."""
        folder, self.lanes = self._folder(identity), width.lanes
        if folder is None:
            return
        raw, series = write.portable(spec, "series")
        inputs = {f"series/{name}": content for name, content in series.items()}
        inputs[MODEL] = write.to_toml({k: x for k, x in raw.items() if k != "data"}).encode()
        settings = width.settings
        self.store = Store.create(folder, self.kind, identity, inputs=inputs, settings=settings)
        self.lanes = width.resumed(self.store)

    def run(
        self,
        job: Job,
        count: int,
        label: str,
        layout: Layout,
        *,
        runs: float = 1,
        rounds: int = 1,
        columns: list[str] | None = None,
    ) -> pd.DataFrame:
        """The finished rows. An item costs about `runs` runs of the model, and a chunk is worth
        at least `rounds` batches. Of stored rows, only the `columns` are read."""
        rows = run_batch(
            job,
            count,
            chunk_size=sizes.chunk_size(count, rounds * self.lanes, self.execution),
            store=self.store,
            execution=self.execution,
            label=label,
            quick=sizes.is_quick(layout, count * runs / _RUNS_IN_A_SEARCH, least=0),
            columns=columns,
        )
        return rows.iloc[: rows["item"].searchsorted(count)]

    def unfinished(self, finished: int, count: int) -> Result:
        """What a shard returns while others are still at work. Nothing is written."""
        summary = {"complete": False, "items": {"requested": count, "finished": finished}}
        note = "Other shards have not finished. The last to finish writes the result."
        return Result(self.kind, f"{self.spec.name}: {self.kind}", summary=summary, notes=[note])

    def finish(self, result: Result) -> Result:
        out = self.out
        result.notes = list(dict.fromkeys([*result.notes, *self.notes, *self._caveats()]))
        if out is not None and self.store is not None and self.store.folder == Path(out):
            with self.store.lock():
                write_result(result, self.store.folder)
            out = None
        return (
            saved(result, out)
            if self.solution is None
            else store_analysis(self.solution, result, out)
        )

    def _caveats(self) -> list[str]:
        """What is doubtful in the model or its fit is doubtful in the answer too."""
        if self.solution is None:
            return run_caveats(self.spec)
        money = [] if self.kind == "advice" else money_caveats(self.spec)  # it has no revenue
        return [*money, *warnings_of(self.solution)]

    def _folder(self, identity: Mapping[str, Any]) -> Path | None:
        solution = self.solution
        if solution is None or solution.folder is None or not os.access(solution.folder, os.W_OK):
            return None if self.out is None else Path(self.out)
        check_output(self.out, self.kind)
        settings = json.dumps([plain(identity), solution.fingerprint])
        return solution.folder / BATCHES / f"{self.kind}-{digest(settings)}"
