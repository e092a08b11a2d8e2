"""Where a question's batch is stored, and where its answer goes, for a model or for a fit."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

from lsjax._campaign import progress, sizes
from lsjax._campaign.batch import Execution, Job, run_batch
from lsjax._campaign.inputs import MODEL, digest
from lsjax._campaign.store import MANIFEST, Store
from lsjax._engine.fishery import Layout
from lsjax._engine.step import NO_SHOCKS
from lsjax._fitting.known_catch import ready_to_run
from lsjax._inference.fit_checks import warnings_of
from lsjax._inference.forecast import deviation_sds, informed
from lsjax._inference.refits import BATCHES
from lsjax._inference.solution import Fit, Solution, as_solution, is_fit, store_analysis
from lsjax._model import hand_over, write
from lsjax._model.caveats import caveats, money_caveats, run_caveats
from lsjax._model.model import ModelSource, as_spec
from lsjax._model.runs import Noise
from lsjax._model.spec import Spec
from lsjax._report.result import Result, check_output, saved, write_result
from lsjax._support.files import PathLike, plain
from lsjax._support.mistakes import listed, require_count
from lsjax._support.options import BatchOptions, StudyOptions
from lsjax._whatif.studies.ensemble import Ensemble, Replicates
from lsjax._whatif.studies.levers import Lever
from lsjax._whatif.studies.study import UNSETTLED, PointRuns, Scope, Study, evaluate

Subject = ModelSource | Fit

FORWARD_LANES = 2
"""Lanes of a run without gradients, for each lane of a search (see `default_lanes`)."""

NOTHING_RANDOM = "`replicates` changes nothing, since the model has no random error in these years."

_RUNS_IN_A_SEARCH, _BATCHES_IN_A_CHUNK = 1000, 8
_REPLICATES, _MOST_REPLICATES = 100, 10_000
_OTHER_BEGINNINGS = {"unfished stocks": 1.0, "a tenth of their capacity": 0.1}
_APART = 0.01
"""Of an output's largest size."""


@dataclass
class Question:
    kind: str
    spec: Spec
    solution: Solution | None
    out: PathLike | None
    execution: Execution
    notes: list[str]
    store: Store | None = None
    lanes: int = 1
    runs_at_a_point: int = 1

    @classmethod
    def about(
        cls, kind: str, model: Subject | Solution, out: PathLike | None, options: Mapping[str, Any]
    ) -> "Question":
        execution = Execution(**{k: options.get(k) for k in BatchOptions.__annotations__})  # type: ignore[arg-type]
        if out is not None and not (Path(out) / MANIFEST).exists():
            check_output(out, kind)
        solution = as_solution(model) if is_fit(model) else None  # type: ignore[arg-type]
        spec, notes = ready_to_run(as_spec(model)) if solution is None else (solution.spec, [])
        return cls(kind, spec, solution, out, execution, notes)

    def informed(self, spec: Spec) -> Spec:
        return informed(spec, self.spec, self.solution)

    def scope(self, options: StudyOptions) -> Scope:
        held = options["settling_years"] if options["equilibrium"] else None
        when = (options["years"], held, options.get("since"))
        scope = Scope.build(self.spec, options["scenario"], *when)
        return replace(scope, spec=self.informed(scope.spec))

    def replicates(
        self,
        scope: Scope,
        levers: Sequence[Lever],
        seed: int,
        ensemble: str = "best",
        most: int | None = None,
        biomass_noise: float = 0.0,
        are_wanted: bool = False,
    ) -> Replicates:
        """With every error that the model states, or that a lever gives it."""
        spec = scope.reached_by(levers).spec
        varied = (target.path for lever in levers for target in lever.targets)
        # An equilibrium is without a rule's default error, as it is without a fit's process error.
        has_errors = spec.management.has_errors(or_defaults=scope.settling_years is None)
        has_errors |= any(path.endswith("_error") for path in varied)
        noise = Noise(biomass=biomass_noise, rules=has_errors)
        is_random = are_wanted or noise.moves_the_fishery
        fit = self.solution, self.execution
        chosen = Ensemble.build(*fit, ensemble, most, spec, int(seed), is_random=is_random)
        first = min(scope.since or scope.first, self.spec.clock.end + 1)
        return Replicates(spec, chosen, noise, first, int(seed))

    def runs(
        self,
        scope: Scope,
        levers: Sequence[Lever],
        seed: int = 0,
        count: int | None = None,
        ensemble: str = "best",
        most: int | None = None,
    ) -> PointRuns:
        """One for each draw of the ensemble or, if anything is random, `count` replicates."""
        if count is not None:
            require_count("replicates", count, 2, _MOST_REPLICATES)
        drawn = self.replicates(scope, levers, seed, ensemble, most, are_wanted=count is not None)
        spec, chosen, years = drawn.spec, drawn.ensemble, scope.settling_years
        self.notes += chosen.notes
        replicates = np.arange(count or max(chosen.size, _REPLICATES))
        if years is None:
            shocks = drawn.shocks(replicates)
        else:
            sds = deviation_sds(spec, self.solution, count is not None or drawn.noise.rules)
            shocks = drawn.lasting_shocks(len(replicates), years, sds)
        paths = list(chosen.within(spec))
        # The draws of a larger ensemble have their own future deviations already.
        if jax.tree.leaves(shocks) or (chosen.walks and (count or chosen.size == 1)):
            draws = dict(zip(paths, drawn.values(paths, replicates), strict=True))
            identity = {"replicates": len(replicates), "errors": drawn.identity}
            self.notes.append(
                f"The model's random errors are drawn in {len(replicates):,} replicates, which are "
                "the same at every point. Outputs are their means."
            )
            runs = PointRuns(len(replicates), draws, shocks, identity)
        else:
            self.notes += [NOTHING_RANDOM] * (count is not None)
            runs = PointRuns(chosen.size, chosen.within(spec), NO_SHOCKS, {})
        self.runs_at_a_point = runs.size
        return runs

    def study(
        self, scope: Scope, levers: Sequence[Lever], outputs: Sequence[str], runs: PointRuns
    ) -> Study:
        """As `Study.build`. What should be said of its model goes into the answer."""
        study = Study.build(scope, levers, outputs, runs)
        spec = study.scope.spec
        self.notes += [*hand_over.forecast_notes(spec), *caveats(spec)]
        for lever in levers:
            if warning := hand_over.income_warning(spec, [x.path for x in lever.targets]):
                self.notes.append(f"'{lever.name}' moves every cost that it matches.{warning}")
        return study

    def suited_width(
        self, layout: Layout, count: int, parameters: int = 0, forward: bool = True, runs: float = 1
    ) -> sizes.Width:
        """For `count` items, which each cost about `runs` runs of every replicate."""
        count *= self.runs_at_a_point
        given = (layout, parameters, self.execution, count)
        width = sizes.choose_width(*given, searches=count * runs / _RUNS_IN_A_SEARCH)
        self.execution = width.execution
        if width.is_given:
            return width
        lanes = width.lanes * (FORWARD_LANES if forward and not width.on_gpu else 1)
        return replace(width, lanes=max(lanes // self.runs_at_a_point, 1))

    def open(self, identity: Mapping[str, Any], spec: Spec, width: sizes.Width) -> None:
        """Make or reopen the store, if there is a folder for it. `spec` is kept as its input."""
        folder, self.lanes = self._folder(identity), width.lanes
        if folder is None:
            return
        raw, series = write.portable(spec, "series")
        inputs = {f"series/{name}": content for name, content in series.items()}
        inputs[MODEL] = write.to_toml({k: x for k, x in raw.items() if k != "data"}).encode()
        self.store = Store.create(folder, self.kind, identity, inputs, width.settings)
        self.lanes = width.resumed(self.store)

    def run(
        self,
        job: Job,
        count: int,
        label: str,
        layout: Layout,
        runs: float = 1,
        columns: list[str] | None = None,
    ) -> pd.DataFrame:
        """The finished rows. An item costs about `runs` runs of the model. If only some `columns`
        are to be read back, items are many and quick, so that a chunk takes several batches."""
        lanes = self.lanes * (_BATCHES_IN_A_CHUNK if columns else 1)
        size = sizes.chunk_size(count, lanes, self.execution)
        quick = sizes.is_quick(layout, count * self.runs_at_a_point * runs / _RUNS_IN_A_SEARCH, 0)
        rows = run_batch(job, count, size, self.store, self.execution, label, quick, columns)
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
        solution = self.solution
        return saved(result, out) if solution is None else store_analysis(solution, result, out)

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


def beginning_notes(study: Study, points: np.ndarray, lanes: int) -> list[str]:
    """These points are run again from other biomasses."""
    response, spec = study.response, study.scope.spec
    if response.present is None:
        return []
    notes = [f"The equilibrium begins from the present: the state at the end of {spec.clock.end}."]
    curves = (spec.quantities[f"stocks.{stock}.capacity"] for stock in spec.structure.stocks)
    capacity = np.array([[curve.values()[-1].mean()] for curve in curves])
    with progress.listening(lambda count: None):
        usual, status = evaluate(response, points, lanes)
        sizes = np.nan_to_num(np.abs(usual)).max((0, 1))
        for name, share in _OTHER_BEGINNINGS.items():
            begun: Any = np.broadcast_to(share * capacity, response.present.biomass.shape)
            moved = replace(response, present=response.present._replace(biomass=begun))
            other, ended = evaluate(moved, points, lanes)
            differs = (np.abs(other - usual) > _APART * sizes).any(1)
            differs &= (np.maximum(status, ended) < UNSETTLED)[:, None]
            if differs.any():
                count = differs.any(1).sum()
                where = f" at {count} of {len(points)} points tried" if len(points) > 1 else ""
                notes.append(
                    f"Where the fishery settles depends on where it begins. From {name}, these "
                    f"differ{where}: {listed(np.array(study.outputs)[differs.any(0)], 4)}."
                )
    return notes
