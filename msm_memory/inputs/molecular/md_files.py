"""An MD file in, its features out, a chunk of frames at a time."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import mdtraj as md
import numpy as np

from msm_memory.counting.runs import Origin
from msm_memory.inputs.molecular import recognition
from msm_memory.inputs.molecular.binary_frames import (
    DcdFrames,
    DesmondFrames,
    GsdFrames,
    TrrFrames,
    WholeFrames,
    XtcFrames,
)
from msm_memory.inputs.molecular.clocks import frame_times
from msm_memory.inputs.molecular.features import Featurizer
from msm_memory.inputs.molecular.frame_file import ATOMS_IN_A_CHUNK, Atoms, FrameFile, quiet
from msm_memory.inputs.molecular.named_arrays import Hdf5Frames, NetcdfFrames
from msm_memory.inputs.molecular.periodic import is_placeholder, mend_box, remove_box, volumes
from msm_memory.inputs.molecular.text_frames import (
    ArcFrames,
    GroFrames,
    LammpsFrames,
    MdcrdFrames,
    XyzFrames,
)
from msm_memory.inputs.molecular.topologies import topology_in
from msm_memory.inputs.runs import FileRun, ReadingLog, ReadOptions
from msm_memory.inputs.time_steps import even_segments, same_frames
from msm_memory.support.errors import InputError, plural, some
from msm_memory.support.progress import track

# mdtraj picks atoms frame by frame, which for fewer atoms than this costs more than it saves.
SMALL_MOLECULE = 500
_READERS: dict[str, Callable[..., FrameFile]] = {
    ".arc": ArcFrames,
    ".dcd": DcdFrames,
    ".dtr": DesmondFrames,
    ".gro": GroFrames,
    ".gsd": GsdFrames,
    ".h5": Hdf5Frames,
    ".lammpstrj": LammpsFrames,
    ".mdcrd": MdcrdFrames,
    ".nc": NetcdfFrames,
    ".stk": DesmondFrames,
    ".trr": TrrFrames,
    ".xtc": XtcFrames,
    ".xyz": XyzFrames,
}
# Every file of these formats starts with its signature.
_SIGNED = {".dcd", ".gsd", ".h5", ".lammpstrj", ".nc", ".trr", ".xtc"}


@dataclass
class SharedFeatures:
    """The features of the first file, which each process works out once for all files."""

    path: Path
    source: str
    known: Featurizer | None = None


def read_md(
    path: Path, source: str, options: ReadOptions, shared: SharedFeatures | None, log: ReadingLog
) -> list[FileRun]:
    """Without ``shared``, the features' atoms are found in this file's own first frame."""
    shared = shared or SharedFeatures(path, source)
    with open_md(path, source, options, log) as frames:
        if shared.known is None and shared.source == source:
            with _naming(source):
                shared.known = Featurizer(frames.first, options)
        elif shared.known is None:
            shared.known = featurizer_of(shared.path, shared.source, options)
        featurizer = shared.known
        if featurizer.n_atoms != frames.file.n_atoms:
            raise InputError(
                f"{source} has other atoms than the first file; analyse them separately"
            )
        measured = _Measured(frames, featurizer)
        file = frames.file
        timed = file.times is not None and (options.time_column or "").lower() != "none"
        if timed:
            log.role(source, "time", "time" if file.unit else "order", "stored with each frame")
        log.decide(
            source,
            "molecular_features",
            f"{len(featurizer.names):,} features ({some(featurizer.names, 4)}).",
        )
        boxed = frames.first.unitcell_lengths is not None
        for role, how in featurizer.images.items():
            how = how if boxed else "the stored coordinates, without a periodic box"
            log.decide(source, "periodic_images", f"{role} between molecules are those of {how}.")
        if boxed and featurizer.images and not file.has_box_angles:
            log.doubt(
                source,
                "box_without_angles",
                "its box has no angles and was taken as rectangular, which is wrong for a "
                "truncated octahedron",
                "convert such a run to NetCDF with cpptraj, or image it and give --box none",
            )
        stride = 1 if options.join or options.lengths is not None else options.stride
        if timed:
            runs = _timed_runs(file, measured, stride)
        else:
            runs = [measured.run(np.arange(0, file.n_frames, stride), stride=stride)]
        measured.report_broken_bonds()
        return runs


def _timed_runs(file: FrameFile, measured: "_Measured", stride: int) -> list[FileRun]:
    rows, times = frame_times(file)
    resolution = np.asarray(file.resolution)[rows] if np.ndim(file.resolution) else file.resolution
    if stride == 1:
        return [measured.run(rows, times=times, unit=file.unit, resolution=resolution)]
    # The times are sorted out first, so that the frames between those kept are never decoded.
    same = partial(same_frames, lambda places: measured.sample(rows[places]), len(rows))
    segments, step = even_segments(file.source, times, resolution, same, file.log)
    return [
        measured.run(rows[at][::stride], stride=stride, unit=file.unit, step=step)
        for at in segments
    ]


def featurizer_of(path: Path, source: str, options: ReadOptions) -> Featurizer:
    """The features of this file's first frame, to be measured in all files."""
    with open_md(path, source, options, ReadingLog()) as frames, _naming(source):
        return Featurizer(frames.first, options)


def load_topology(path: Path, source: str) -> md.Topology:
    """The topology in a file given with ``--top``."""
    suffix = _identify(path, source, ReadingLog())
    holds_one = suffix in recognition.WITH_TOPOLOGY or suffix in recognition.TOPOLOGIES
    with _naming_packages(source):
        top = topology_in(path, suffix, source) if holds_one else None
    if top is None or top.n_atoms == 0:
        raise InputError(f"{source} holds no topology; give a PDB, GRO, PSF or prmtop file")
    return top


class _MdFile:
    """The frames of a file that matches its topology, with only a box that is real."""

    def __init__(self, file: FrameFile, top: md.Topology, box: str) -> None:
        self.file, self.box, self._periodic = file, box, box != "none"
        self.first = self.read(np.arange(1), slice(None))
        self.first.topology = top
        if box == "auto" and is_placeholder(self.first):
            edges = " by ".join(f"{edge:.3g}" for edge in self.first.unitcell_lengths[0])
            file.log.doubt(
                file.source,
                "placeholder_box",
                f"a box of {edges} nm cannot hold these atoms, so it was taken for a placeholder "
                "and set aside",
                "give --box none if so, or --box nearest if it is real",
            )
            self._periodic = False
            remove_box(self.first)

    def read(self, rows: np.ndarray, atoms: Atoms) -> md.Trajectory:
        with quiet():
            chunk = self.file.read(rows, atoms)
        if not np.isfinite(chunk.xyz).all():
            frame = rows[np.argmin(np.isfinite(chunk.xyz).all(axis=(1, 2)))]
            raise InputError(
                f"{self.file.source}, frame {frame}: a coordinate is NaN or infinite; the "
                "simulation may have blown up, so cut the run before it"
            )
        (mend_box if self._periodic else remove_box)(chunk)
        return chunk


class _Measured:
    """The features of one file's frames, and the frames in which bonds were found broken."""

    def __init__(self, frames: _MdFile, featurizer: Featurizer) -> None:
        self._frames, self._featurizer, self._file = frames, featurizer, frames.file
        with _naming(self._file.source):
            self._measure = featurizer.start(self._file.source, self._file.log)
        self._broken = np.zeros(self._file.n_frames, bool)
        self._gaps_close = False

    def run(self, rows: np.ndarray, **clock: Any) -> FileRun:
        featurizer, source = self._featurizer, self._file.source
        places = np.zeros((len(rows), 2), np.int32)
        places[:, 1] = rows
        values, volume = self._features(rows)
        return FileRun(
            source,
            values,
            featurizer.names,
            2 * np.pi * featurizer.angles,
            origin=Origin((source,), places, self._frames.box, featurizer.sites),
            box_volume=volume if np.isfinite(volume) and self._file.has_box_angles else None,
            partner_molecules=featurizer.partner_molecules,
            **clock,
        )

    def sample(self, rows: np.ndarray) -> np.ndarray:
        """The features of a few rows in any order."""
        rising, places = np.unique(rows, return_inverse=True)
        return self._features(rising)[0][places]

    def report_broken_bonds(self) -> None:
        broken = np.flatnonzero(self._broken)
        if self._gaps_close:
            where = "the first frame that was read, so a chain was taken to end there"
        elif len(broken):
            # Many are not listed, so that files with the same fault share one warning.
            where = f"frame {some(broken.tolist())}" if len(broken) < 4 else "many frames"
            where += ", whose features are wrong"
        else:
            return
        self._file.log.doubt(
            self._file.source,
            "broken_bonds",
            f"bonds are broken in {where}: the molecules are wrapped into a periodic box that is "
            "missing, misread or set aside by --box none, or the atoms are not the topology's",
            "make the molecules whole, as `gmx trjconv -pbc mol` and cpptraj's `unwrap` do, or "
            "save the run with its box, and check --top",
        )

    def _features(self, rows: np.ndarray) -> tuple[np.ndarray, float]:
        """Shape (rows, features), and the mean volume of the box."""
        featurizer, n_atoms = self._featurizer, self._file.n_atoms
        values, volume = np.empty((len(rows), len(featurizer.names)), np.float32), 0.0
        atoms = featurizer.atoms if n_atoms > SMALL_MOLECULE else slice(None)
        present = np.arange(n_atoms)[atoms]
        size = max(10, ATOMS_IN_A_CHUNK // max(n_atoms, featurizer.width))
        for start in track(range(0, len(rows), size), f"reading {Path(self._file.source).name}"):
            part = slice(start, start + size)
            chunk = self._frames.read(rows[part], atoms)
            self._broken[rows[part]] = featurizer.bonds.broken(chunk, present)
            self._gaps_close |= featurizer.bonds.gaps_close(chunk, present)
            volume += float(volumes(chunk).sum()) / len(rows)
            with _naming(self._file.source):
                values[part] = self._measure(chunk, present)
        return values, volume


@contextmanager
def _naming(source: str) -> Iterator[None]:
    """Add the file to errors about its atoms, as the code that finds them does not know it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}", flags=error.flags) from error


@contextmanager
def _naming_packages(source: str) -> Iterator[None]:
    """mdtraj needs further packages for some formats, and hides their names in a banner."""
    try:
        yield
    except ImportError as error:
        name = error.name or getattr(error.__context__, "name", None)
        if name is None:
            raise
        raise InputError(
            f"{source} needs a further package; run `pip install {name.partition('.')[0]}`"
        ) from error


@contextmanager
def open_md(path: Path, source: str, options: ReadOptions, log: ReadingLog) -> Iterator[_MdFile]:
    """The file's frames, once it is known to match its topology."""
    suffix, top = _identify(path, source, log), options.top
    if suffix in recognition.TOPOLOGIES:
        raise InputError(f"{source} is a topology, with no frames; give it after --top")
    if (options.time_column or "none").lower() not in ("none", "time"):
        raise InputError(
            f"{source} is an MD file, so --time-column can only be none", flags=["--time-column"]
        )
    if top is None and suffix in recognition.WITH_TOPOLOGY and suffix in _READERS:
        top = topology_in(path, suffix, source)
    if top is None and (suffix in _READERS or suffix not in recognition.WITH_TOPOLOGY):
        raise InputError(f"{source} holds no topology; give one with --top, such as a PDB file")
    reader = _READERS.get(suffix, partial(WholeFrames, suffix))
    with ExitStack() as files:
        with _naming_packages(source), quiet():
            file = reader(path, source, top, files, log)
        if file.n_frames == 0 or file.n_atoms == 0:
            raise InputError(f"{source} has no frames; check that it was written completely")
        if top is None and isinstance(file, WholeFrames):
            top = file.whole.topology
        if top.n_atoms != file.n_atoms:
            raise InputError(
                f"{source} has {plural(file.n_atoms, 'atom')}, not the topology's "
                f"{top.n_atoms:,} atoms; give the topology of exactly the atoms that were saved"
            )
        yield _MdFile(file, top, options.box)


def _bears_editing(suffix: str, sure: str | None, head: bytes) -> bool:
    """mdtraj's own text readers pass over a mark in a title, and take any line ends."""
    return b"\0" not in head and (suffix not in _READERS or (sure is not None and b"\n" in head))


def _identify(path: Path, source: str, log: ReadingLog) -> str:
    """The extension of the file's format, which is one that can be read."""
    head = recognition.first_bytes(path)
    suffix, sure = recognition.md_suffix(path, head), recognition.suffix_by_content(path, head)
    if suffix is None:
        raise InputError(
            f"{source} is in no known format of topologies or MD trajectories; give a PDB, GRO, "
            "PSF or prmtop file as the topology"
        )
    if suffix in recognition.UNREAD:
        what, remedy = recognition.UNREAD[suffix]
        raise InputError(f"{source} is a {what}, which is not read here; {remedy}")
    name = (recognition.TRAJECTORIES | recognition.TOPOLOGIES)[suffix]
    if recognition.suffix_if_edited(path, head) and not _bears_editing(suffix, sure, head):
        raise InputError(
            f"{source} ({name}) was saved with a byte-order mark, as UTF-16 or with old Mac line "
            "ends; save it as plain text, as `dos2unix` or `mac2unix` does"
        )
    if suffix in _SIGNED and not sure:
        raise InputError(
            f"{source} does not start as a file of its extension does ({name}); it is damaged, or "
            "in another format"
        )
    log.role(source, "file", name, "its first bytes" if sure else "its name")
    return suffix
