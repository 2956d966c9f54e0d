"""GROMACS's binary trajectories, XTC and TRR."""

import struct
from typing import NamedTuple

import mdtraj as md
import numpy as np

from msm_memory.inputs.molecular.frames.frame_file import Atoms, FrameFile, gather, with_vectors
from msm_memory.support.errors import InputError, plural

_REWRITE = "write its whole frames to a new file with `gmx trjconv -f old.{0} -o new.{0}`"
_TRR_MAGIC, _TRR_SIZES = 1993, 24  # the first number of a frame; the bytes before its sizes


class XtcFrames(FrameFile):
    """A frame starts with a magic number, the atoms, the step and the time."""

    def open(self) -> None:
        raw, size = self.binary(), self.path.stat().st_size
        if size < 56:
            raise self.cut_short(0, "run the simulation again")
        self.n_atoms = struct.unpack(">2i", raw.read(8))[1]
        self._file = self.native(md.formats.XTCTrajectoryFile)
        # Up to nine atoms are stored as they are; more are packed, after their length in bytes.
        head = 56 + 12 * self.n_atoms if self.n_atoms <= 9 else 92
        if self.n_atoms <= 9 or size < head:
            offsets = np.arange(0, size, head)
        else:
            offsets = np.asarray(self._file.offsets, dtype=np.int64)
        offsets = offsets[offsets + head <= size]
        heads = gather(raw, offsets, ">i4", 4)
        foreign = (heads[:, 0] != heads[:1, 0]) | (heads[:, 1] != self.n_atoms)
        if foreign.any():
            raise InputError(
                f"{self.source} is damaged, or has other atoms, from frame "
                f"{np.argmax(foreign) + 1:,} on; see what `gmx check` says of it"
            )
        end = offsets[-1] + head if len(offsets) else 0
        if self.n_atoms > 9 and len(offsets):
            end += -(-int(gather(raw, offsets[-1:] + 88, ">i4", 1)[0, 0]) // 4) * 4
        if end != size:
            raise self.cut_short(len(offsets) - int(end > size), _REWRITE.format("xtc"))
        self.n_frames = len(offsets)
        self.times = _sharpened(heads.view(">f4")[:, 3].astype(np.float32), heads[:, 2])

    def read(self, rows: np.ndarray, atoms: Atoms) -> md.Trajectory:
        xyz, _, _, vectors = self.read_native(self._file, rows, atoms)
        return with_vectors(xyz, vectors)


class _TrrLayout(NamedTuple):
    """Where the parts of a frame start, in bytes."""

    real: str
    box: int | None
    xyz: int | None
    end: int


class TrrFrames(FrameFile):
    """A frame may hold only velocities or forces, for which mdtraj makes up coordinates."""

    def open(self) -> None:
        self._file, size = self.binary(), self.path.stat().st_size
        self.n_atoms = 0
        starts, kinds, layouts = self._index(size)
        placed = np.array([layout.xyz is not None for layout in layouts])[kinds]
        if not placed.any():
            raise InputError(
                f"{self.source} holds only velocities or forces; give a file with coordinates"
            )
        if not placed.all():
            self.log.warnings.append(
                f"{self.source}: skipped {plural(int((~placed).sum()), 'frame')} with "
                "velocities or forces but no coordinates."
            )
        starts, kinds = starts[placed], kinds[placed]
        self.n_frames, self._real = len(starts), layouts[kinds[0]].real
        self._xyz = starts + np.array([layout.xyz or 0 for layout in layouts])[kinds]
        box = np.array([layout.box or 0 for layout in layouts])[kinds]
        self._box = starts + box if box.all() else None
        steps = gather(self._file, starts + _TRR_SIZES + 44, ">i4", 1)[:, 0]
        times = gather(self._file, starts + _TRR_SIZES + 52, self._real, 1)[:, 0]
        self.times = _sharpened(times.astype(self._real[1:]), steps)

    def read(self, rows: np.ndarray, atoms: Atoms) -> md.Trajectory:
        n = self.n_atoms if isinstance(atoms, slice) else int(atoms[-1]) + 1
        xyz = gather(self._file, self._xyz[rows], self._real, 3 * n).reshape(-1, n, 3)[:, atoms]
        vectors = None
        if self._box is not None:
            vectors = gather(self._file, self._box[rows], self._real, 9).astype(np.float32)
            vectors = vectors.reshape(-1, 3, 3)
        return with_vectors(xyz.astype(np.float32), vectors)

    def _index(self, size: int) -> tuple[np.ndarray, np.ndarray, list[_TrrLayout]]:
        """Each frame's start and the number of its layout, and the layouts."""
        known: dict[bytes, int] = {}
        layouts, starts, kinds, start = list[_TrrLayout](), list[int](), list[int](), 0
        while start < size:
            self._file.seek(start)
            head = self._file.read(_TRR_SIZES + 44)
            if len(head) < _TRR_SIZES + 44:
                raise self.cut_short(len(starts), _REWRITE.format("trr"))
            if head not in known:
                known[head] = len(layouts)
                layouts.append(self._layout(head, len(starts)))
            if start == 0 and size % layouts[0].end == 0:  # most files have one layout
                even = np.arange(0, size, layouts[0].end)
                parts = np.array_split(even, len(even) // 100_000 + 1)
                first = np.frombuffer(head, ">i4")
                if all((gather(self._file, at, ">i4", len(first)) == first).all() for at in parts):
                    return even, np.zeros(len(even), int), layouts
            starts.append(start)
            kinds.append(known[head])
            start += layouts[kinds[-1]].end
        if start > size:
            raise self.cut_short(len(starts) - 1, _REWRITE.format("trr"))
        return np.array(starts), np.array(kinds), layouts

    def _layout(self, head: bytes, frame: int) -> _TrrLayout:
        _, _, box, virial, pressure, _, _, x, v, f, n = struct.unpack(">11i", head[_TRR_SIZES:])
        width = box // 9 or max(x, v, f) // max(3 * n, 1)
        sound = struct.unpack(">i", head[:4])[0] == _TRR_MAGIC and width in (4, 8)
        if not sound or min(box, virial, pressure, x, v, f) < 0 or self.n_atoms not in (0, n):
            raise InputError(
                f"{self.source} is damaged, or has other atoms, from frame {frame + 1:,} on; see "
                "what `gmx check` says of it"
            )
        self.n_atoms = n
        body = _TRR_SIZES + 52 + 2 * width
        xyz = body + box + virial + pressure
        return _TrrLayout(f">f{width}", body if box else None, xyz if x else None, xyz + x + v + f)


def _sharpened(times: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Late in a long run single precision blurs the times, and the step numbers restore them."""
    if times.dtype != np.float32 or len(times) < 3 or not np.isfinite(times).all():
        return times
    span, grain = float(times[-1]) - float(times[0]), float(np.spacing(np.abs(times).max()))
    if span <= 0 or grain < 0.25 * span / len(times):
        return times
    # The numbers are stored in 32 bits, and wrap around.
    counts = np.r_[0, np.cumsum(np.diff(steps.astype(np.int32)), dtype=np.int64)]
    if counts[-1] <= 0:
        return times
    for digits in range(1, 8):
        exact = float(times[0]) + counts * float(f"{span / counts[-1]:.{digits}g}")
        if np.abs(exact - times).max() <= grain:
            return np.asarray(exact)
    return times
