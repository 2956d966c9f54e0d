"""What the reader of every format offers."""

from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path
from typing import Any, BinaryIO

import mdtraj as md
import numpy as np

from msm_memory.inputs.molecular.frames.native import ascii_name
from msm_memory.inputs.molecular.geometry.boxes import BoxedFrames
from msm_memory.inputs.runs import ReadingLog
from msm_memory.support.errors import InputError

ANGSTROM = 0.1  # nm
# Decoding this many atoms takes about as long as a call from Python that skips them.
ATOMS_WORTH_A_SEEK = 500
BLOCK = 2**22  # bytes read at once
PAGE = 2**13  # bytes between two records, from which each is read on its own

Atoms = np.ndarray | slice


class FrameFile:
    """An open trajectory. ``files`` closes what it opens, and ``top`` is the topology given."""

    n_frames: int
    n_atoms: int
    times: np.ndarray | None = None
    unit: float | None = 1.0  # of the times, in picoseconds; None for a count of steps
    resolution: float | np.ndarray = 0.0
    has_box_angles = True  # unless it has a box, and only that box's lengths

    def __init__(
        self, path: Path, source: str, top: md.Topology | None, files: ExitStack, log: ReadingLog
    ) -> None:
        self.path, self.source, self.top, self.files, self.log = path, source, top, files, log
        self.open()

    def open(self) -> None:
        """Find the numbers of frames and atoms, and the times. Refuse a file that is cut short."""
        raise NotImplementedError

    def read(self, rows: np.ndarray, atoms: Atoms) -> md.Trajectory:
        """Some atoms of some frames, both in rising order, in nm and without a topology."""
        raise NotImplementedError

    def binary(self) -> BinaryIO:
        return self.files.enter_context(self.path.open("rb"))

    def native(self, reader: Any, suffix: str = "", **options: Any) -> Any:
        """One of mdtraj's file objects."""
        name = self.files.enter_context(ascii_name(self.path, suffix))
        return self.files.enter_context(reader(name, **options))

    def cut_short(self, whole: int, remedy: str = "cut that frame off") -> InputError:
        return InputError(
            f"{self.source} is truncated in frame {whole + 1:,}; copy it again, or {remedy}"
        )

    def read_native(self, file: Any, rows: np.ndarray, atoms: Atoms) -> list[Any]:
        """What ``file.read`` returns for these frames. mdtraj's own stride runs past the end."""
        indices = None if isinstance(atoms, slice) else atoms
        skipped = (np.diff(rows) - 1) * self.n_atoms
        parts = []
        for span in np.split(rows, np.flatnonzero(skipped > ATOMS_WORTH_A_SEEK) + 1):
            if file.tell() != span[0]:
                file.seek(int(span[0]))
            n = int(span[-1] - span[0]) + 1
            found = file.read(n_frames=n, atom_indices=indices)
            found = found if isinstance(found, tuple) else (found,)
            if len(found[0]) < n:
                raise self.cut_short(int(span[0]) + len(found[0]))
            kept = slice(None) if n == len(span) else span - span[0]
            parts.append([None if array is None else array[kept] for array in found])
        if len(parts) == 1:
            return parts[0]
        return [None if got[0] is None else np.concatenate(got) for got in zip(*parts, strict=True)]


def with_vectors(xyz: np.ndarray, vectors: np.ndarray | None) -> md.Trajectory:
    """mdtraj turns a box until its first vector lies along x. The atoms must turn with it."""
    frames = BoxedFrames(xyz, None)
    if vectors is not None:
        frames.unitcell_vectors = vectors.astype(np.float32)
        if vectors[:, [0, 0, 1], [1, 2, 2]].any():
            frames.xyz = xyz @ np.linalg.solve(vectors, frames.unitcell_vectors)
    return frames


def with_cell(xyz: np.ndarray, lengths: Any, angles: Any, scale: float) -> md.Trajectory:
    """``scale`` turns the file's lengths into nm. A box without angles is rectangular."""
    frames = BoxedFrames(np.asarray(xyz, dtype=np.float32) * np.float32(scale), None)
    if lengths is not None:
        frames.unitcell_lengths = scale * np.asarray(lengths)
        frames.unitcell_angles = np.full((len(xyz), 3), 90.0) if angles is None else angles
    return frames


def gather(file: BinaryIO, offsets: np.ndarray, dtype: str, count: int) -> np.ndarray:
    """``count`` numbers from each of some rising offsets. Shape (offsets, count)."""
    size = np.dtype(dtype).itemsize * count
    found = np.empty((len(offsets), size), np.uint8)
    apart = (np.diff(offsets) > size + PAGE) | (np.diff(offsets // BLOCK) > 0)
    edges = [0, *(np.flatnonzero(apart) + 1).tolist(), len(offsets)] if len(offsets) else [0]
    for low, high in pairwise(edges):
        start = int(offsets[low])
        file.seek(start)
        data = np.frombuffer(file.read(int(offsets[high - 1]) - start + size), np.uint8)
        if high - low == 1:
            found[low] = data
        else:
            windows = np.lib.stride_tricks.sliding_window_view(data, size)
            found[low:high] = windows[offsets[low:high] - start]
    return found.view(dtype)
