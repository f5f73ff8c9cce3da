"""Choose the channels of a fit, matched by name across runs."""

import mne

from ...core.base.journal import listing, note, record, warn
from ..types import Picks
from .space import Sensors, pick_names


def all_bads(infos: list[mne.Info]) -> set[str]:
    """Name the channels that are bad in any run."""
    return {name for info in infos for name in info["bads"]}


def with_all_bads(infos: list[mne.Info]) -> mne.Info:
    """Copy the first run's Info, marking the channels that are bad in any run."""
    info, bads = infos[0].copy(), all_bads(infos)
    info["bads"] = [name for name in info["ch_names"] if name in bads]
    return info


def select_channels(infos: list[mne.Info], picks: Picks, spare: list[str]) -> Sensors:
    """Resolve ``picks``, by default the good data channels, leaving out ``spare``."""
    info = with_all_bads(infos)
    if picks is None:
        names = _data_channels(info, spare)
        unlike = [each for each in infos if each["ch_names"] != info["ch_names"]]
        others = {name for each in unlike for name in _data_channels(each, spare)}
        require_channels(infos, sorted(others - all_bads(infos)))
    else:
        names = [name for name in pick_names(info, picks) if name not in spare]
        if not names:
            raise ValueError(
                f"picks holds only the stimulus, {listing(spare)}. Pick the data."
            )
    require_channels(infos, names)
    if left_out := [name for name in info["bads"] if name not in names]:
        record(bads=left_out)
        note("Bad channels", f"left out {listing(left_out)}")
    return Sensors(info).subset(names)


def match_channels(infos: list[mne.Info], wanted: Sensors) -> Sensors:
    """Find a fit's channels in other data."""
    require_channels(infos, wanted.names)
    bads = all_bads(infos) - set(wanted.info["bads"])
    if spoiled := [name for name in wanted.names if name in bads]:
        warn(
            f"The fit uses {listing(spoiled)}, which these data mark as bad. "
            "Interpolate them, or fit without them."
        )
    return Sensors(infos[0]).subset(wanted.names)


def require_channels(infos: list[mne.Info], names: list[str]) -> None:
    """Check that every run has all of ``names``."""
    for run, info in enumerate(infos, 1):
        present = set(info["ch_names"])
        if missing := [name for name in names if name not in present]:
            where = f"Run {run} lacks" if len(infos) > 1 else "The data lack"
            raise ValueError(
                f"{where} the channel(s) {listing(missing)}. Channels are matched by "
                "name: rename them, or fit with picks that all the data share."
            )


def good_data_rows(info: mne.Info) -> list[int]:
    """Find the channels that record the brain and are not marked as bad."""
    kinds = ("meg", "eeg", "csd", "seeg", "ecog", "dbs", "fnirs")
    return list(mne.pick_types(info, ref_meg=False, **dict.fromkeys(kinds, True)))


def _data_channels(info: mne.Info, spare: list[str]) -> list[str]:
    rows = good_data_rows(info)
    names = [name for row in rows if (name := info["ch_names"][row]) not in spare]
    if not names:
        types = sorted(set(info.get_channel_types()))
        raise ValueError(
            f"There is no good data channel (types {listing(types)}, bads "
            f"{listing(info['bads'])}). Name the channels to use with picks."
        )
    return names
