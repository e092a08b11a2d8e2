"""A campaign's folder: what is being computed, from what, and the chunks finished so far."""

import contextlib
import json
import platform
import time
from collections.abc import Iterator, Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from lsjax._campaign.chunks import chunk_name, combine, encode, list_chunks, read_chunk
from lsjax._campaign.lock import FolderLock
from lsjax._support import files
from lsjax._support.files import PathLike, read_json, to_json, write_atomic
from lsjax._support.mistakes import InputError, InputProblem, input_error
from lsjax._version import __version__

FORMAT = 1
MANIFEST = "campaign.json"

_FIELDS = {"kind": str, "requested": int, "devices": list}
_FIELDS |= dict.fromkeys(("identity", "settings", "versions"), dict)
_PACKAGES = ("jax", "jaxlib", "numpy", "optax", "pandas", "pyarrow", "scipy")
_MOST_CHANGES_SHOWN = 12
_LONGEST_VALUE_SHOWN = 70
_ABANDONED_AFTER_SECONDS = 3600
_ABSENT = object()


class Store:
    """The folder of one campaign. Any number of processes may use it at once.

    Attributes:
        identity: everything that decides the rows. A run with another identity is refused.
        settings: choices made when the folder was created, for later runs to reuse.
        versions: the packages that created the folder.
        devices: those that have computed its chunks.
        damaged: the chunk files that the last `read` or `finished` found unusable.
        lock: to hold while derived files are rewritten. Read the rows inside `with store.lock()`,
            or a slow shard may put older figures over newer ones.
    """

    def __init__(self, folder: Path) -> None:
        manifest = _read_manifest(folder)
        self.folder = folder
        self.kind: str = manifest["kind"]
        self.identity: dict[str, Any] = manifest["identity"]
        self.settings: dict[str, Any] = manifest["settings"]
        self.versions: dict[str, str] = manifest["versions"]
        self.devices: list[str] = manifest["devices"]
        self.damaged: list[Path] = []
        self._chunks = folder / "chunks"
        self.lock = FolderLock(folder).held

    @classmethod
    def open(cls, folder: PathLike) -> "Store":
        """An existing campaign. Opening and reading it write nothing."""
        folder = Path(folder)
        if not (folder / MANIFEST).is_file():
            cause = f"is not a campaign's folder: it has no {MANIFEST}"
            advice = "Give the folder that was named with --out."
            raise input_error(cause if folder.exists() else "does not exist", "", advice, folder)
        return cls(folder)

    @classmethod
    def create(
        cls,
        folder: PathLike,
        kind: str,
        identity: Mapping[str, Any],
        inputs: Mapping[str, bytes] | None = None,
        settings: Mapping[str, Any] | None = None,
    ) -> "Store":
        """Make the folder, with the contents of its `inputs` by name, or reopen it if it holds the
        same campaign."""
        folder = Path(folder)
        # The manifest is written first, so a folder that another shard is filling has one.
        if files.contents(folder) and not (folder / MANIFEST).exists():
            files.require_empty(folder)
        if not (folder / MANIFEST).exists():
            folder.mkdir(parents=True, exist_ok=True)
            with FolderLock(folder).held():
                if not (folder / MANIFEST).exists():
                    write_atomic(folder / MANIFEST, _new_manifest(kind, identity, settings or {}))
        store = cls(folder)
        store._require_same(kind, identity)
        for name, content in (inputs or {}).items():
            if not (path := folder / "inputs" / name).exists():
                path.parent.mkdir(parents=True, exist_ok=True)
                write_atomic(path, content)
        return store

    @property
    def requested(self) -> int:
        """The largest count that any run has asked for."""
        return _read_manifest(self.folder)["requested"]

    def read(self, columns: Sequence[str] | None = None) -> pd.DataFrame:
        """The finished rows in order, each item once, with `item` first. Naming a few `columns`
        is much quicker than reading everything."""
        return combine((table for _, table in self.chunks(columns)), columns)

    def chunks(self, columns: Sequence[str] | None = None) -> Iterator[tuple[range, pa.Table]]:
        """Each sound chunk in turn, for a table too large to hold twice. They may overlap."""
        self.damaged = []
        for items, path in list_chunks(self._chunks):
            if (table := read_chunk(path, items, columns)) is not None:
                yield items, table
            else:
                self.damaged.append(path)

    def finished(self) -> list[range]:
        """The items of each sound chunk. Chunks of runs with different counts may overlap."""
        return [items for items, _ in self.chunks([])]

    def holds(self, items: range) -> bool:
        """Whether exactly this chunk is stored and sound."""
        return read_chunk(self._chunks / chunk_name(items), items, []) is not None

    def request(self, count: int) -> None:
        """Record that a run wants `count` items."""
        if count > self.requested:
            with self._revised() as manifest:
                manifest["requested"] = max(count, manifest["requested"])

    def change_settings(self, settings: Mapping[str, Any]) -> None:
        with self._revised() as manifest:
            manifest["settings"] |= settings

    def record_device(self, device: str) -> list[str]:
        """Record that a device computes for this campaign, and give the others that have."""
        if device not in self.devices:
            with self._revised() as manifest:
                manifest["devices"] = list(dict.fromkeys([*manifest["devices"], device]))
        return [other for other in self.devices if other != device]

    def write(self, items: range, table: pa.Table) -> None:
        self._chunks.mkdir(exist_ok=True)
        write_atomic(self._chunks / chunk_name(items), encode(table))

    def tidy(self) -> None:
        """Set damaged chunks aside, and remove what killed runs left half written."""
        for items, path in list_chunks(self._chunks):
            if path in self.damaged and not self.holds(items):
                with contextlib.suppress(FileNotFoundError):
                    path.replace(path.with_suffix(".damaged"))
        for path in self._chunks.glob(".*.partial"):
            with contextlib.suppress(FileNotFoundError):
                if time.time() - path.stat().st_mtime > _ABANDONED_AFTER_SECONDS:
                    path.unlink()

    @contextlib.contextmanager
    def _revised(self) -> Iterator[dict[str, Any]]:
        with self.lock():
            yield (manifest := _read_manifest(self.folder))
            write_atomic(self.folder / MANIFEST, to_json(manifest))
        self.settings, self.devices = manifest["settings"], manifest["devices"]

    def _require_same(self, kind: str, identity: Mapping[str, Any]) -> None:
        if kind != self.kind:
            cause = f"the folder holds a campaign of `lsjax {self.kind}`, not of `lsjax {kind}`"
            advice = "Choose another output folder. Nothing was changed."
            raise input_error(cause, "", advice, self.folder)
        changes = list(_changes(self.identity, files.plain(identity)))
        if not changes:
            return
        if len(changes) > _MOST_CHANGES_SHOWN:
            more = len(changes) - _MOST_CHANGES_SHOWN + 1
            changes[_MOST_CHANGES_SHOWN - 1 :] = [("", f"{more} more values changed")]
        advice = "To resume, use what the campaign began with; otherwise choose another folder."
        *first, last = changes
        raise InputError(
            *(InputProblem(cause, place, str(self.folder)) for place, cause in first),
            InputProblem(last[1], last[0], str(self.folder), f"{advice} Nothing was changed."),
        )


def _new_manifest(kind: str, identity: Mapping[str, Any], settings: Mapping[str, Any]) -> str:
    versions = {"lsjax": __version__, "python": platform.python_version()}
    for package in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    head = {"format": FORMAT, "kind": kind, "requested": 0, "devices": []}
    return to_json({**head, "settings": settings, "versions": versions, "identity": identity})


def _read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    manifest = read_json(path)
    manifest.setdefault("devices", [])
    found = manifest.get("format")
    if isinstance(found, int) and found > FORMAT:
        cause = f"has format {found}, and this version of lsjax reads format {FORMAT}"
        raise input_error(cause, "", "Upgrade lsjax. Nothing was changed.", path)
    wrong = [key for key, kind in _FIELDS.items() if not isinstance(manifest.get(key), kind)]
    if wrong := wrong if found == FORMAT else ["format", *wrong]:
        cause = f"is damaged or was not written by lsjax (no valid {', '.join(wrong)})"
        raise input_error(cause, "", "Restore it, or choose another folder.", path)
    return manifest


def _changes(old: Any, new: Any, place: str = "") -> Iterator[tuple[str, str]]:
    """Each dotted key whose value differs, and how."""
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        old, new = dict(enumerate(old)), dict(enumerate(new))
    if isinstance(old, dict) and isinstance(new, dict):
        for key in {**old, **new}:
            inner = f"{place}.{key}" if place else str(key)
            yield from _changes(old.get(key, _ABSENT), new.get(key, _ABSENT), inner)
    elif old != new:
        yield place, f"was {_brief(old)} when this campaign began, and is now {_brief(new)}"


def _brief(value: Any) -> str:
    text = "absent" if value is _ABSENT else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= _LONGEST_VALUE_SHOWN else f"{text[:_LONGEST_VALUE_SHOWN]}..."
