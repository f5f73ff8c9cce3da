"""Name and write the command line's files."""

import json
import os
import re
import shutil
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mne

from ..adapters.recording.space import Sources
from ..adapters.types import Inverse
from ..core.base.disk import check_writable, writing
from ..core.base.journal import listing, warn
from ..results.base import Result, read_result
from ..results.fit import VolterraFit
from ..results.kernel import with_nave
from .lock import locked
from .messages import progress
from .resume import Makings, differences, fingerprint

if TYPE_CHECKING:
    from pandas import DataFrame

# Interactions are written at this many intervals.
_N_INTERVALS = 5
_ENDINGS = (
    r"(contrast\d+-)?(fit\.h5|depth\.(h5|csv)|ave\.fif|map-.*)|report\.html|kernel.*"
    r"|(check|test\d+)\.(h5|csv)|(scores|subjects)\.csv"
    r"|test\d+-peaks\.csv|(test\d+-)?methods\.txt"
)
# The bytes of an HDF5 file beside its arrays, at most.
_HEADERS = 50_000
_RECORD = "resume.json"


def prefix(options: Namespace) -> Path:
    """Get how the files' names begin."""
    if options.out is None:
        return Path(options.command)
    path = Path(options.out).expanduser()
    if os.path.split(options.out)[1] in ("", ".", "..", "~"):
        raise ValueError(
            f"--out takes how the files' names begin, but {options.out!r} is a folder. "
            f"Write --out {path / options.command}."
        )
    if path.is_dir():
        warn(
            f"--out {path} is how the files' names begin, so they go beside that "
            f"folder. To put them into it, write --out {path / options.command}."
        )
    return path


class Output:
    """Files whose names share a prefix, none of which is replaced unless asked.

    Making one finds out whether they can be written. Writing takes ``claimed``.
    """

    def __init__(self, prefix: Path, options: Namespace) -> None:
        self._prefix, self._overwrite = prefix, options.overwrite
        self._resume = getattr(options, "resume", None)
        self._makings: Makings | None = None
        # Each ending that was written, with a fingerprint if the file is a Result.
        self._written: dict[str, str | None] = {}
        self._look()
        try:
            prefix.parent.mkdir(parents=True, exist_ok=True)
            for path in (self._path(_RECORD), *self._earlier):
                check_writable(path)
        except OSError as error:
            raise OSError(
                f"Cannot write the files {prefix}-* ({error}). Give another --out."
            ) from error

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Keep other commands away from these files."""
        with locked(self._prefix):
            self._look()
            try:
                for draft in self._matching(r"\.{}-({})\.\w{{8}}\.tmp"):
                    shutil.rmtree(draft, ignore_errors=True)  # of a killed command
                yield
            finally:
                self.warn_of_leftovers()

    def _look(self) -> None:
        self._earlier = self._matching("{}-({})")
        if self._earlier and not (self._overwrite or self._resume):
            resume = "" if self._resume is None else "--resume to keep finished work, "
            raise FileExistsError(
                f"{min(self._earlier)} exists. Pass --overwrite to replace it, "
                f"{resume}or another --out."
            )

    def _matching(self, form: str) -> set[Path]:
        ours = re.compile(form.format(re.escape(self._prefix.name), _ENDINGS))
        return {p for p in self._prefix.parent.glob("*") if ours.fullmatch(p.name)}

    @property
    def is_resumed(self) -> bool:
        """Whether there are earlier files that ``--resume`` has to judge."""
        return bool(self._resume and self._earlier)

    def obstacle(self, makings: Makings) -> str | None:
        """Say why the earlier files are not the work of this same command."""
        if (record := self._record()) is None:
            return "have no record of their settings"
        if changed := differences(record["made from"], makings):
            more = f" and {len(changed) - 4} more" * (len(changed) > 4)
            return f"differ in {', '.join(changed[:4])}{more}"
        for ending, known in record["files"].items():
            path = self._path(ending)
            if known and path.is_file() and fingerprint(path) != known and _opens(path):
                return f"have had {path.name} replaced"
        return None

    def begin(self, makings: Makings) -> None:
        """Say what the files will be made from, and refuse to resume unlike ones."""
        self._makings = makings
        if self.is_resumed and (obstacle := self.obstacle(makings)):
            if not self._overwrite:
                raise unlike({self._prefix: obstacle})
            progress(f"Starting again, as the files {self._prefix}-* {obstacle}")

    def finished_results(self) -> dict[str, Any] | None:
        """Open by ending the results that ``--resume`` can keep, if all are there."""
        if not (self.is_resumed and self._makings) or self.obstacle(self._makings):
            return None
        record = self._record() or {}
        files = {self._path(ending): known for ending, known in record["files"].items()}
        if not record["finished"] or not all(
            path.is_file() and (known is None or known == fingerprint(path))
            for path, known in files.items()
        ):
            progress(f"Starting again, as the files {self._prefix}-* are not complete")
            return None
        progress(f"Keeping the finished files {self._prefix}-*")
        self._earlier -= set(files)
        endings = [ending for ending, known in record["files"].items() if known]
        return {ending: read_result(self._path(ending), None) for ending in endings}

    def finish(self) -> None:
        """Record that every file is written."""
        self._write_record(finished=True)

    def _record(self) -> dict[str, Any] | None:
        try:
            match record := json.loads(self._path(_RECORD).read_bytes()):
                case {"made from": dict(), "files": dict(), "finished": bool()}:
                    return record
        except (OSError, ValueError):
            pass
        return None

    def _write_record(self, finished: bool) -> None:
        if self._makings is None:  # an earlier command's would no longer be true
            self._path(_RECORD).unlink(missing_ok=True)
            return
        record = {"finished": finished, "files": self._written}
        with writing(self._path(_RECORD), True) as draft:
            draft.write_text(
                json.dumps(record | {"made from": self._makings}, indent=1)
            )

    def _path(self, ending: str) -> Path:
        return self._prefix.with_name(f"{self._prefix.name}-{ending}")

    @contextmanager
    def file(self, ending: str) -> Iterator[Path]:
        """Announce a file, and give its draft to write."""
        path = self._path(ending)
        progress(f"Writing {path}")
        if not self._written:
            self._write_record(finished=False)
        if path.exists() and path not in self._earlier:
            raise FileExistsError(
                f"{path} has appeared since this command began, and is not replaced. "
                "Give another --out."
            )
        with writing(path, path in self._earlier) as draft:
            yield draft
        self._earlier.discard(path)
        self._written[ending] = None

    def result(self, ending: str, result: Result) -> None:
        """Write a fit, check, test or map."""
        with self.file(ending) as draft:
            result.save(draft)
        self._written[ending] = fingerprint(self._path(ending))

    def report(self, report: mne.Report) -> None:
        """Write the report."""
        with self.file("report.html") as draft:
            draft.touch()
            report.save(draft, open_browser=False, overwrite=True)

    def table(self, ending: str, table: "DataFrame") -> None:
        """Write a table, whose text has been made safe for spreadsheets."""
        with self.file(ending) as draft:
            table.to_csv(draft, index=False)

    def text(self, ending: str, text: str) -> None:
        """Write plain text."""
        with self.file(ending) as draft:
            draft.write_text(text + "\n", encoding="utf-8")

    def evokeds(self, ending: str, evokeds: list[mne.Evoked]) -> None:
        """Write Evokeds as FIF."""
        with self.file(ending) as draft:
            mne.write_evokeds(draft, evokeds)

    def estimate(self, ending: str, stc: mne.SourceEstimate) -> None:
        """Write a source estimate."""
        with self.file(ending) as draft:
            # HDF5 crashes if it runs out of room, so find out first that there is some.
            draft.write_bytes(bytes(stc.data.nbytes + 8 * len(stc.data) + _HEADERS))
            draft.unlink()
            stc.save(draft, ftype="h5")

    def kernels(self, fit: VolterraFit, inverse: Inverse | None) -> None:
        """Write kernels as FIF, and any source estimates as numbered files."""
        kernels = [
            (term, point, fit[term] if isinstance(term, str) else fit[term].at(*point))
            for term in fit
            for point in fit.arrays[term].sample_points(_N_INTERVALS)
        ]
        if not isinstance(fit.space, Sources):
            whole = [with_nave(k, round(k.nave)) for *_, k in kernels]
            self.evokeds("ave.fif", whole)
            if inverse is None:
                return
        for number, (term, point, kernel) in enumerate(kernels):
            print(f"{term}{f' at {point}' if point else ''}: ", end="")
            stc = (
                kernel if isinstance(fit.space, Sources) else kernel.to_source(inverse)
            )
            self.estimate(f"kernel{number}-stc.h5", stc)

    def warn_of_leftovers(self) -> None:
        """Point out earlier files that were not replaced, and could pass for new."""
        if self._earlier:
            warn(
                f"{listing(sorted(path.name for path in self._earlier), 6)}: left from "
                "an earlier command, and not part of these results."
            )
            self._earlier = set()


def unlike(obstacles: dict[Path, str]) -> FileExistsError:
    """Explain why ``--resume`` can neither keep nor replace some files."""
    first, *others = obstacles
    rest = f" Nor do {listing(p.name for p in others)} match." * bool(others)
    return FileExistsError(
        f"Cannot resume: the files {first}-* {obstacles[first]}.{rest} Add --overwrite "
        "to make just these again, or give another --out."
    )


def _opens(path: Path) -> bool:
    try:
        read_result(path, None)
    except (OSError, ValueError):
        return False
    return True


def new_report() -> mne.Report:
    """Start a report."""
    return mne.Report(title="mne-volterra")
