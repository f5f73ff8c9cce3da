"""Which files of a BIDS folder are recordings, and which others belong to each."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

from ...adapters.markers.sidecars import read_sidecars
from ...core.base.journal import listing

DATATYPES = ("eeg", "meg", "ieeg")
DESCRIPTION = "dataset_description.json"
# One file of each recording: not its sidecars, markers or binary companions.
_EXTENSIONS = ("vhdr", "edf", "bdf", "set", "fif", "ds", "con", "sqd", "mefd", "nwb")
# These say what was recorded. Processing adds others.
_RECORDED = ("sub", "ses", "task", "acq", "run")


def entities_of(path: Path) -> dict[str, str]:
    """Read a name such as ``sub-01_task-a_eeg.edf``, less its last part."""
    parts = [part.partition("-") for part in path.name.split("_")[:-1]]
    return {key: label or key for key, _, label in parts}


def plain(entity: str, label: str) -> str:
    """Spell a label in one way: run 01 is run 1."""
    return str(int(label)) if entity in ("run", "split") and label.isdigit() else label


@dataclass(frozen=True)
class Run:
    """A recording, in the data set whose top folder is ``root``."""

    root: Path
    path: Path

    @property
    def basename(self) -> str:
        """The name of its file."""
        return self.path.name

    @property
    def ending(self) -> str:
        """Its suffix and extension, such as ``eeg.edf``."""
        return self.basename.rpartition("_")[2]

    @cached_property
    def entities(self) -> dict[str, str]:
        """The labels in its name."""
        return entities_of(self.path)

    def label(self, entity: str) -> str:
        """Get the label of an entity or of ``"datatype"``, or else ``"none"``."""
        if entity == "datatype":
            return self.path.parent.name
        return self.entities.get(entity, "none")

    def sidecars(self, ending: str, **more: str) -> list[Path]:
        """List the files that it inherits from, the nearest last.

        They lie in its folder or above, and have no entity that it lacks.
        """
        own = {(key, plain(key, v)) for key, v in (self.entities | more).items()}
        found: list[Path] = []
        for folder in reversed(self.path.relative_to(self.root).parents):
            here = {
                path: {(key, plain(key, v)) for key, v in entities_of(path).items()}
                for path in (self.root / folder).glob(f"*{ending}")
                if path.name.rpartition("_")[2] == ending
            }
            fitting = [path for path in here if here[path] <= own]
            found += sorted(fitting, key=lambda path: (len(here[path]), path))
        return found

    def table(self, ending: str, **more: str) -> Path | None:
        """Find the nearest table that applies."""
        if not (found := self.sidecars(ending, **more)):
            return None
        *others, last = found
        for other in others:
            wider = entities_of(other).keys() < entities_of(last).keys()
            if other.parent == last.parent and not wider:
                raise ValueError(
                    f"Both {listing([other.name, last.name])} apply to "
                    f"{self.basename}. BIDS allows one in a folder, so remove one."
                )
        return last

    def positions(self) -> dict[str, Path]:
        """Find its electrodes and their coordinate system, if it has one such pair."""
        folders = self.path.relative_to(self.root).parents
        tables = [p for f in folders for p in (self.root / f).glob("*electrodes.tsv")]
        pairs = {}
        for space in {entities_of(table).get("space", "") for table in tables}:
            # The space describes the positions, so the recording need not name it.
            more = {"space": self.entities.get("space", space)}
            if table := self.table("electrodes.tsv", **more):
                pairs[table] = self.sidecars("coordsystem.json", **more)
        if len(pairs) != 1:
            return {}
        ((table, systems),) = pairs.items()
        system = {"coordsystem.json": systems[-1]} if systems else {}
        return {"electrodes.tsv": table} | system

    def later_parts(self) -> list[Path]:
        """List the files that continue a split recording."""
        if "split" not in self.entities:
            return []
        pattern = self.basename.replace(f"_split-{self.label('split')}_", "_split-*_")
        return sorted(
            path
            for path in self.path.parent.glob(pattern)
            if entities_of(path).keys() == self.entities.keys() and path != self.path
        )

    def source(self) -> "Run | None":
        """Find the recording that a derivative was made from."""
        wanted = [plain(key, self.label(key)) for key in _RECORDED]
        found = [
            run
            for root in _source_roots(self.root)
            for run in recordings(root, f"sub-{self.label('sub')}")
            if [plain(key, run.label(key)) for key in _RECORDED] == wanted
            and run.label("datatype") == self.label("datatype")
        ]
        # Versions of it serve equally if they share their events.
        return found[0] if len({r.table("events.tsv") for r in found}) == 1 else None

    def files(self) -> list[Path]:
        """List every file whose change could change a result from this run."""
        start = self.basename.rpartition(".")[0]
        # A header has companions, and the parts of a FIF file may end in -1, -2, ...
        found = [*self.path.parent.glob(f"{start}[.-]*"), *self.later_parts()]
        found += [*self.path.rglob("*"), *self.positions().values()]
        for ending in ("channels.tsv", "events.tsv", "events.json"):
            found += self.sidecars(ending)
        found += self.sidecars(f"{self.label('datatype')}.json")
        if not self.sidecars("events.tsv") and (source := self.source()):
            found.append(source.path)
            found += [*source.sidecars("events.tsv"), *source.sidecars("events.json")]
        return sorted(path for path in set(found) if path.is_file())


def data_files(root: Path, subject: str = "sub-*") -> Iterator[Path]:
    """Yield what the subjects' data folders hold, and nothing of nested data sets."""
    for folder in (subject, f"{subject}/ses-*"):
        for datatype in DATATYPES:
            yield from sorted(root.glob(f"{folder}/{datatype}/sub-*"))


def recordings(root: Path, subject: str = "sub-*") -> list[Run]:
    """List the continuous recordings of people; a split one by its first part."""
    return [
        run
        for run in (Run(root, path) for path in data_files(root, subject))
        if run.ending.partition(".")[0] in (*DATATYPES, "raw")
        and run.ending.partition(".")[2].lower() in _EXTENSIONS
        and run.label("sub") not in ("emptyroom", "none")
        and run.label("acq") not in ("calibration", "crosstalk")
        and plain("split", run.label("split")) in ("none", "1")
    ]


def participants_table(root: Path) -> Path:
    """Get the folder's ``participants.tsv``, or else that of its source."""
    tables = [folder / "participants.tsv" for folder in (root, *_source_roots(root))]
    return next(filter(Path.is_file, tables), tables[0])


def _source_roots(root: Path) -> list[Path]:
    """List the local data sets that a derivative names, or else the one around it."""
    described = read_sidecars(root.glob(DESCRIPTION))
    named = described.get("SourceDatasets") or []
    # mne-bids-pipeline writes one entry without a list.
    named = named if isinstance(named, list) else [named]
    links = [entry.get("URL") for entry in named if isinstance(entry, dict)]
    if isinstance(others := described.get("DatasetLinks"), dict):
        links += others.values()
    urls = [urlparse(link) for link in links if isinstance(link, str)]
    local = [root / url2pathname(u.path) for u in urls if u.scheme in ("", "file")]
    root = root.resolve()
    around = [f.parent for f in (root, root.parent) if f.name == "derivatives"]
    found = [f.resolve() for f in local if (f / DESCRIPTION).is_file()]
    return [folder for folder in found if folder != root] or around
