"""LAMMPS's text dumps, whose coordinates may be fractions of the box."""

from itertools import takewhile

import mdtraj as md
import numpy as np

from msm_memory.inputs.molecular.frames.frame_file import ANGSTROM, Atoms, with_vectors
from msm_memory.inputs.molecular.frames.text_frames import TextFrames
from msm_memory.support.errors import InputError

# A length in nm and a time in ps, for each style of units. A dump names its style only on request.
_UNITS = {
    b"real": (ANGSTROM, 1e-3),
    b"metal": (ANGSTROM, 1.0),
    b"nano": (1.0, 1e3),
    b"micro": (1e3, 1e6),
    b"electron": (0.0529177, 1e-3),
    b"si": (1e9, 1e12),
    b"cgs": (1e7, 1e12),
}
_STYLES = ("u", "su", "", "s")  # of coordinates: u is unwrapped, and s scaled


class LammpsFrames(TextFrames):
    """Each frame is a few items, of which the last lists the atoms in any order."""

    def open(self) -> None:
        lines, start, units = self.first_lines(14), 0, None
        if lines[0].startswith(b"ITEM: UNITS"):
            start, units, lines = len(lines[0] + lines[1]), lines[1].strip(), lines[2:]
        head = list(takewhile(lambda line: not line.startswith(b"ITEM: ATOMS"), lines))
        if len(head) == len(lines):
            raise InputError(f"{self.source} lists no atoms; give a dump of style atom or custom")
        item = {line.split(b"BOUNDS")[0].strip(): k for k, line in enumerate(head)}
        count, self._box = item[b"ITEM: NUMBER OF ATOMS"] + 1, item[b"ITEM: BOX"]
        self._scale, picoseconds = _UNITS.get(units or b"", (ANGSTROM, None))
        self.unit = picoseconds if b"ITEM: TIME" in item else None
        clock = item[b"ITEM: TIME" if self.unit else b"ITEM: TIMESTEP"] + 1
        self.n_atoms, self._first = int(head[count]), len(head) + 1
        self.n_lines = self._first + self.n_atoms
        self._choose_columns(lines[len(head)].decode().split()[2:])
        times = list[float]()
        for heading in self.index(start, self._first):
            self.check_count(heading[count])
            if heading[-1].split() != lines[len(head)].split():
                raise InputError(
                    f"{self.source}: the columns change in frame {len(times) + 1:,}; split it there"
                )
            times.append(float(heading[clock]))
        self.times = np.array(times)

    def read(self, rows: np.ndarray, atoms: Atoms) -> md.Trajectory:
        listed, bounds = [], []
        for lines in map(self.lines, rows.tolist()):
            listed += lines[self._first : self.n_lines]
            bounds += lines[self._box + 1 : self._box + 4]
        words = lines[self._box].split()
        origin, vectors = _cell(np.loadtxt(bounds).reshape(len(rows), 3, -1))
        table = np.loadtxt(listed, usecols=self._columns, ndmin=2, comments=None)
        table = table.reshape(len(rows), self.n_atoms, -1)
        if self._numbered:
            order = np.argsort(table[:, :, -1], axis=1, kind="stable")[:, atoms]
            table = np.take_along_axis(table, order[:, :, None], axis=1)
        else:
            table = table[:, atoms]
        xyz = table[:, :, :3]
        if self._scaled:
            xyz = origin[:, None] + xyz @ vectors
        if self._images:
            xyz = xyz + table[:, :, 3:6] @ vectors
        frames = with_vectors(self._scale * xyz, self._scale * vectors)
        if len(words) >= 6 and frames.unitcell_lengths is not None:  # ends like "pp pp ff"
            frames.unitcell_lengths[:, [word != b"pp" for word in words[-3:]]] = 0.0
        return frames

    def _choose_columns(self, names: list[str]) -> None:
        style = next((s for s in _STYLES if {f"{axis}{s}" for axis in "xyz"} <= set(names)), None)
        if style is None:
            raise InputError(
                f"{self.source} has the columns {', '.join(names) or 'unnamed'}; dump the "
                "coordinates x, y and z, or xu, yu and zu"
            )
        self._scaled, self._numbered = "s" in style, "id" in names
        self._images = "u" not in style and {"ix", "iy", "iz"} <= set(names)
        wanted = [f"{axis}{style}" for axis in "xyz"]
        if self._scaled:
            self.log.decisions.append(
                f"{self.source}: scaled {', '.join(wanted)} from fractions of the box to lengths."
            )
        if self._images:
            wanted += ["ix", "iy", "iz"]
        if self._numbered:
            wanted.append("id")
        else:
            self.log.doubt(
                self.source,
                "it has no id column, so the atoms are taken to keep the topology's order",
                "LAMMPS ensures that only with `dump_modify sort id`",
            )
        self._columns = [names.index(name) for name in wanted]


def _cell(bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The origin and the vectors of each box. A tilted box is given by the one that encloses it."""
    if bounds.shape[2] == 4:  # each line is a vector and a coordinate of the origin
        return bounds[:, :, 3], bounds[:, :, :3]
    low, high = bounds[:, :, 0].copy(), bounds[:, :, 1].copy()
    vectors = np.zeros((len(bounds), 3, 3))
    if bounds.shape[2] == 3:
        vectors[:, 1, 0], vectors[:, 2, 0], vectors[:, 2, 1] = bounds[:, :, 2].T
        low -= np.minimum(vectors, 0).sum(axis=1)
        high -= np.maximum(vectors, 0).sum(axis=1)
    vectors[:, range(3), range(3)] = high - low
    return low, vectors
