"""Name and write the command line's files."""

import re
from pathlib import Path
from typing import TYPE_CHECKING

import mne

from ..adapters.recording.space import Sources
from ..adapters.types import Inverse
from ..core.base.journal import listing, warn
from ..results.fit import VolterraFit
from ..results.kernel import with_nave
from .messages import progress

if TYPE_CHECKING:
    from pandas import DataFrame

# Interactions are written at this many intervals.
_N_INTERVALS = 5
_ENDINGS = (
    r"(contrast\d+-)?(fit\.h5|depth\.(h5|csv)|ave\.fif|map-.*)|report\.html|kernel.*"
    r"|(check|test\d+)\.(h5|csv)|(scores|subjects)\.csv"
    r"|test\d+-peaks\.csv|(test\d+-)?methods\.txt"
)


class Output:
    """Files whose names share a prefix, none of which is replaced unless asked."""

    def __init__(self, prefix: Path, overwrite: bool) -> None:
        self._prefix = prefix
        ours = re.compile(f"{re.escape(prefix.name)}-({_ENDINGS})")
        self._earlier = {p for p in prefix.parent.glob("*") if ours.fullmatch(p.name)}
        if self._earlier and not overwrite:
            raise FileExistsError(
                f"{min(self._earlier)} exists. Pass --overwrite, or another --out."
            )
        prefix.parent.mkdir(parents=True, exist_ok=True)

    def path(self, ending: str) -> Path:
        """Name a file, and say so."""
        path = self._prefix.with_name(f"{self._prefix.name}-{ending}")
        self._earlier.discard(path)
        progress(f"Writing {path}")
        return path

    def report(self, report: mne.Report) -> None:
        """Write the report."""
        report.save(self.path("report.html"), open_browser=False, overwrite=True)

    def table(self, ending: str, table: "DataFrame") -> None:
        """Write a table, whose text has been made safe for spreadsheets."""
        table.to_csv(self.path(ending), index=False)

    def text(self, ending: str, text: str) -> None:
        """Write plain text."""
        self.path(ending).write_text(text + "\n", encoding="utf-8")

    def kernels(self, fit: VolterraFit, inverse: Inverse | None) -> None:
        """Write kernels as FIF, and any source estimates as numbered files."""
        kernels = [
            (term, point, fit[term] if isinstance(term, str) else fit[term].at(*point))
            for term in fit
            for point in fit.arrays[term].sample_points(_N_INTERVALS)
        ]
        if not isinstance(fit.space, Sources):
            whole = [with_nave(k, round(k.nave)) for *_, k in kernels]
            mne.write_evokeds(self.path("ave.fif"), whole, overwrite=True)
            if inverse is None:
                return
        for number, (term, point, kernel) in enumerate(kernels):
            print(f"{term}{f' at {point}' if point else ''}: ", end="")
            stc = (
                kernel if isinstance(fit.space, Sources) else kernel.to_source(inverse)
            )
            stc.save(self.path(f"kernel{number}-stc.h5"), ftype="h5", overwrite=True)

    def warn_of_leftovers(self) -> None:
        """Point out earlier files that were not replaced, and could pass for new."""
        if self._earlier:
            warn(
                f"{listing(sorted(path.name for path in self._earlier), 6)}: left from "
                "an earlier command, and not part of these results."
            )


def new_report() -> mne.Report:
    """Start a report."""
    return mne.Report(title="mne-volterra")
