"""Where sources lie in a brain: on its surfaces, in MNI space and in named regions."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import mne
import numpy as np
from mne.transforms import apply_trans
from scipy.spatial import KDTree

from ...core.base.journal import warn
from ...core.base.types import Array
from ..optional import require
from ..reporting import quiet
from ..types import FileName
from .space import Sources

# In mm. Sources further apart than the first are single dipoles, drawn at the second.
_COARSEST, _DIPOLE = 25.0, 10.0


def spacing(points: Array) -> float:
    """Get the usual distance in mm from one source to the next."""
    usual = np.median(KDTree(points).query(points, 2)[0][:, 1])
    return float(usual) if usual < _COARSEST else _DIPOLE


@dataclass(frozen=True)
class Anatomy:
    """What a user gave of the brain that some sources are in."""

    space: Sources
    subjects_dir: FileName | None
    src: mne.SourceSpaces | None

    def __post_init__(self) -> None:
        if not isinstance(self.src, mne.SourceSpaces | None):
            raise TypeError(
                "src must be source spaces, such as inverse['src']; got "
                f"{self.src!r:.60}."
            )
        if self.src is not None and (
            len(self.src) != len(self.space.vertices)
            or any(
                len(used) and used.max() >= len(part["rr"])
                for part, used in zip(self.src, self.space.vertices, strict=True)
            )
        ):
            raise ValueError("src is not the source space of this estimate.")

    @property
    def subject(self) -> str:
        """The name of the brain; empty if that is unknown."""
        named = self.src and self.src[0].get("subject_his_id")
        return self.space.subject or named or ""

    @property
    def folder(self) -> Path:
        """The subject's FreeSurfer folder."""
        root = self.subjects_dir or mne.get_config("SUBJECTS_DIR") or ""
        return Path(root, self.subject).expanduser()

    @property
    def parts(self) -> Array:
        """For each source, its hemisphere or volume."""
        return np.repeat(self.space.parts, list(map(len, self.space.vertices)))

    def surface(self, hemi: str, kind: str) -> tuple[Array, Array]:
        """Read a surface's points in mm, and its triangles."""
        freesurfer = require("nibabel.freesurfer", "cortex", "Reading the cortex")
        if not (path := self.folder / "surf" / f"{hemi}.{kind}").is_file():
            raise ValueError(
                f"Found no {path.name} for the subject {self.space.subject!r} in "
                f"{path.parent}. Pass subjects_dir, or src= for the source positions."
            )
        points, faces = freesurfer.read_geometry(path)
        if self.space.vertices[hemi == "rh"].max(initial=0) >= len(points):
            raise ValueError(f"{path} is not the surface that these sources are on.")
        return points, faces

    def patches(self, hemi: str) -> tuple[Array, Array, Array]:
        """Give the inflated surface, and the source that each point shows, or -1."""
        points, faces = self.surface(hemi, "inflated")
        used = self.space.vertices[hemi == "rh"]
        if not len(used):
            return points, faces, np.full(len(points), -1)
        distance, nearest = KDTree(points[used]).query(points)
        step = spacing(points[used])
        # A source at the edge of a label is the nearest to all the cortex beyond it.
        at_edge = np.isin(nearest, nearest[distance > 3 * step])
        first = len(self.space.vertices[0]) * (hemi == "rh")
        far = at_edge & (distance > 0.8 * step)
        return points, faces, np.where(far, -1, first + nearest)

    def positions(self) -> Array:
        """Locate the sources in mm, in the frame of ``src``, shape (n_sources, 3)."""
        assert self.src is not None
        pairs = zip(self.src, self.space.vertices, strict=True)
        return 1000 * np.vstack([part["rr"][used] for part, used in pairs])

    def linked(self) -> Sources:
        """Link the sources as ``src`` does, or else where their patches touch."""
        if self.src is not None:
            return self.space.within(self.src)
        if self.subjects_dir is None or "lh" not in self.space.parts:
            return self.space
        sides = []
        for hemi in ("lh", "rh"):
            _, faces, sources = self.patches(hemi)
            sides.append(sources[faces[:, [0, 1, 1, 2, 2, 0]]].reshape(-1, 2))
        pairs = np.vstack(sides)
        return replace(self.space, links=pairs[pairs.min(1) >= 0])

    def mni(self) -> Array:
        """Locate the sources in MNI305 space, in mm; NaN where that is unknown."""
        points = self._in_mri()
        if re.fullmatch("fsaverage[3-6]?", self.subject):  # these define that space
            return points
        if self.subjects_dir is not None:
            try:
                with quiet():
                    to_mni = mne.read_talxfm(self.subject, self.folder.parent)
                return 1000 * apply_trans(to_mni, points / 1000)
            except OSError as error:
                warn(
                    f"MNI coordinates need the subject's MRI and its transform: {error}"
                )
        return np.full_like(points, np.nan)

    def regions(self, labels: str | Sequence[mne.Label] | None) -> Array:
        """Name each source's region, by default in "aparc" if the brain has that."""
        names = np.full(self.space.tally()[0], "", object)
        if isinstance(labels, str | None):
            atlas, labels = labels, self._parcellation(labels)
            in_volume = np.char.startswith(self.parts, "vol")
            if in_volume.any():
                names[in_volume] = self._segments(atlas, self._in_mri()[in_volume])
        for label in np.ravel(np.array(labels, object)):
            if not isinstance(label, mne.Label | mne.BiHemiLabel):
                raise TypeError(
                    "labels must be the name of a parcellation, such as 'aparc', or a "
                    f"list of mne.Label; got {label!r:.60}."
                )
            if self.subject and label.subject not in (None, self.subject):
                raise ValueError(
                    f"The label {label.name!r} is of {label.subject!r}, but the "
                    f"sources are of {self.subject!r}. Morph it first."
                )
            inside = self._inside(label)
            joint = np.where(names[inside] == "", "", ", ")
            names[inside] += joint.astype(object) + (label.name or "unnamed")
        return names

    def _inside(self, label: mne.Label | mne.BiHemiLabel) -> Array:
        if label.hemi == "both":
            return self._inside(label.lh) | self._inside(label.rh)
        vertices = np.concatenate(self.space.vertices)
        return (self.parts == label.hemi) & np.isin(vertices, label.vertices)

    def _has(self, atlas: str | None, path: Path) -> bool:
        """Tell whether a parcellation is there, which one that was named must be."""
        if atlas is not None and not path.is_file():
            raise ValueError(f"Found no parcellation {path}. Check subjects_dir.")
        return (atlas or self.subjects_dir) is not None and path.is_file()

    def _parcellation(self, atlas: str | None) -> list[mne.Label]:
        path = self.folder / "label" / f"lh.{atlas or 'aparc'}.annot"
        if "lh" not in self.space.parts or not self._has(atlas, path):
            return []
        with quiet():
            return mne.read_labels_from_annot(
                self.subject, atlas or "aparc", subjects_dir=self.folder.parent
            )

    def _segments(self, atlas: str | None, points: Array) -> list[str] | str:
        path = self.folder / "mri" / f"{atlas or 'aparc'}+aseg.mgz"
        if not self._has(atlas, path) or np.isnan(points).any():
            return ""
        nibabel = require("nibabel", "cortex", "Reading a parcellation")
        with nibabel.openers.ImageOpener(path) as file:
            image = nibabel.MGHImage.from_bytes(file.read())
        to_voxels = np.linalg.inv(image.header.get_vox2ras_tkr())
        voxels = np.round(apply_trans(to_voxels, points)).astype(int)
        voxels = np.clip(voxels, 0, np.array(image.shape) - 1)
        known = {code: name for name, code in mne.read_freesurfer_lut()[0].items()}
        codes = np.asarray(image.dataobj)[tuple(voxels.T)]
        return [known.get(code, "") if code else "" for code in codes]

    def _in_mri(self) -> Array:
        """Locate the sources in FreeSurfer's frame, in mm; NaN if that is unknown."""
        found = []
        for k, used in enumerate(self.space.vertices):
            name, part = self.space.parts[k], self.src[k] if self.src else {}
            if part and (
                part.get("subject_his_id") not in (None, self.subject)
                or not np.isin(used, part["vertno"]).all()
            ):
                raise ValueError(
                    "src is of another brain or grid than these sources. Pass the "
                    "source space that they were made in, or morphed to."
                )
            if part.get("coord_frame") == mne.io.constants.FIFF.FIFFV_COORD_MRI:
                found.append(1000 * part["rr"][used])
            elif "src_mri_t" in part:  # a grid knows its place, whatever its frame
                voxels = np.transpose(np.unravel_index(used, part["shape"], order="F"))
                found.append(1000 * apply_trans(part["src_mri_t"], voxels))
            elif name in ("lh", "rh") and self.subjects_dir is not None:
                found.append(self.surface(name, "white")[0][used])
            else:
                found.append(np.full((len(used), 3), np.nan))
        return np.vstack(found)
