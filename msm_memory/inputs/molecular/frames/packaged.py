"""Formats that a library decodes: DCD, Desmond and GSD, and those that are read whole."""

import os
import struct
from typing import Any

import mdtraj as md
import numpy as np

from msm_memory.inputs.molecular.frames.frame_file import (
    ANGSTROM,
    Atoms,
    FrameFile,
    with_cell,
    with_vectors,
)
from msm_memory.inputs.molecular.frames.native import ascii_name
from msm_memory.inputs.molecular.recognition import WITH_TOPOLOGY
from msm_memory.support.errors import InputError, plural


class DcdFrames(FrameFile):
    """The header's count of frames and the frames are written apart, so a killed job's differ."""

    def open(self) -> None:
        try:
            promised, self.n_frames, rest = self._count()
        except struct.error:
            raise self.cut_short(0, "run the simulation again") from None
        if self.n_frames == 0:
            raise self.cut_short(0, "run the simulation again")
        if rest or self.n_frames < promised:
            self.log.warnings.append(
                f"{self.source} is truncated, as by a killed job or an unfinished copy: its "
                f"{plural(self.n_frames, 'whole frame')} were read"
                + (", and an incomplete one was dropped" if rest else "")
                + (f"; its header says {promised:,}." if promised != self.n_frames else ".")
            )
        self._file = self.native(md.formats.DCDTrajectoryFile)

    def read(self, rows: np.ndarray, atoms: Atoms) -> md.Trajectory:
        xyz, lengths, angles = self.read_native(self._file, rows, atoms)
        if angles is not None and (angles < 0).any():
            # These are no angles: CHARMM stores a tilted box as a symmetric matrix of its vectors.
            vectors = np.hstack([lengths, angles])[:, [[0, 5, 4], [5, 1, 3], [4, 3, 2]]]
            return with_vectors(ANGSTROM * xyz, ANGSTROM * vectors)
        return with_cell(xyz, lengths, angles, ANGSTROM)

    def _count(self) -> tuple[int, int, int]:
        """The frames in the header, the whole frames in the file, and the bytes after those."""
        with self.path.open("rb") as file:
            head = file.read(12)
            order = "<" if head[0] else ">"
            marker = struct.Struct(order + ("i" if head[4:8] == b"CORD" else "q"))
            file.seek(0)

            def record() -> bytes:
                data = file.read(marker.unpack(file.read(marker.size))[0])
                marker.unpack(file.read(marker.size))
                return data

            control = struct.unpack(f"{order}4x20i", record())
            # Some programs misstate the title's length, but not its number of lines.
            file.seek(marker.size, os.SEEK_CUR)
            file.seek(80 * struct.unpack(f"{order}i", file.read(4))[0] + marker.size, os.SEEK_CUR)
            self.n_atoms = struct.unpack(f"{order}i", record())[0]
            if fixed := control[8]:
                record()  # the atoms that move, which alone are in the frames after the first
            body = self.path.stat().st_size - file.tell()
        charmm, markers = control[19] != 0, 2 * marker.size
        axes, cell = (
            3 + (charmm and control[11] == 1),
            (48 + markers) * (charmm and control[10] != 0),
        )
        first, later = (
            axes * (4 * n + markers) + cell for n in (self.n_atoms, self.n_atoms - fixed)
        )
        if body < first:
            return control[0], 0, body
        return control[0], 1 + (body - first) // later, (body - first) % later


class DesmondFrames(FrameFile):
    """A folder of frames, or a .stk file that lists such folders."""

    def open(self) -> None:
        suffix = "" if self.path.is_dir() else ".stk"
        self._file = self.native(md.formats.DTRTrajectoryFile, suffix)
        self.times = np.asarray(self._file.get_times(), dtype=float)
        self.n_frames = len(self.times)
        self.n_atoms = self._file.read(n_frames=1)[0].shape[1] if self.n_frames else 0

    def read(self, rows: np.ndarray, atoms: Atoms) -> md.Trajectory:
        xyz, _, lengths, angles = self.read_native(self._file, rows, atoms)
        return with_cell(xyz, lengths, angles, ANGSTROM)


class GsdFrames(FrameFile):
    """HOOMD has no units. Its lengths are taken as nm, as mdtraj does, and it counts steps."""

    unit = None

    def open(self) -> None:
        self._file = self.files.enter_context(open_gsd(self.path, self.source)).file
        self.n_frames = self._file.nframes
        self.n_atoms = int(self._chunk(0, "particles/N", [0])[0]) if self.n_frames else 0
        steps = [self._chunk(k, "configuration/step", [0])[0] for k in range(self.n_frames)]
        self.times = np.array(steps, dtype=float)

    def read(self, rows: np.ndarray, atoms: Atoms) -> md.Trajectory:
        xyz, vectors = [], []
        for row in rows.tolist():
            positions = self._chunk(row, "particles/position", np.zeros((self.n_atoms, 3)))
            if len(positions) != self.n_atoms:
                raise InputError(
                    f"{self.source}: the number of particles changes in frame {row + 1:,}; save "
                    "only those that stay"
                )
            x, y, z, xy, xz, yz = self._chunk(row, "configuration/box", np.zeros(6))
            xyz.append(positions[atoms])
            vectors.append([[x, 0, 0], [xy * y, y, 0], [xz * z, yz * z, z]])
        return with_vectors(np.array(xyz), np.array(vectors))

    def _chunk(self, frame: int, name: str, default: Any) -> Any:
        """A frame leaves out what equals the first frame's value."""
        for at in (frame, 0):
            if self._file.chunk_exists(at, name):
                return self._file.read_chunk(at, name)
        return default


def open_gsd(path: Any, source: str) -> Any:
    try:
        import gsd.hoomd
    except ImportError as error:
        raise InputError(f"{source} is a GSD file; run `pip install gsd` to read it") from error
    return gsd.hoomd.open(str(path), "r")


class WholeFrames(FrameFile):
    """Structure and restart files, which hold one frame or a few."""

    suffix: str

    def __init__(self, suffix: str, *arguments: Any) -> None:
        self.suffix = suffix
        super().__init__(*arguments)

    def open(self) -> None:
        given = {} if self.suffix in WITH_TOPOLOGY else {"top": self.top}
        with ascii_name(self.path, self.suffix) as name:
            if self.suffix == ".pdb":  # md.load would parse it twice
                self.whole = md.load_pdb(name)
            else:
                self.whole = md.load(name, **given)
        self.n_frames, self.n_atoms = self.whole.xyz.shape[:2]

    def read(self, rows: np.ndarray, atoms: Atoms) -> md.Trajectory:
        lengths, angles = self.whole.unitcell_lengths, self.whole.unitcell_angles
        if lengths is not None:
            lengths, angles = lengths[rows], angles[rows]
        return with_cell(self.whole.xyz[rows][:, atoms], lengths, angles, 1.0)
