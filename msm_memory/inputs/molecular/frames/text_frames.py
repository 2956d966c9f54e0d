"""Text trajectories with as many lines in every frame: GRO, XYZ, AMBER's and Tinker's."""

import re
from collections import deque
from collections.abc import Iterator
from itertools import islice

import mdtraj as md
import numpy as np

from msm_memory.inputs.molecular.frames.frame_file import (
    ANGSTROM,
    Atoms,
    FrameFile,
    with_cell,
    with_vectors,
)
from msm_memory.support.errors import InputError

_TIME = re.compile(rb"(?:^|[\s,])t= *([-+]?\d+(?:\.(\d*))?(?:[eE]([-+]?\d+))?)")


class TextFrames(FrameFile):
    """One pass finds where the frames start. Only those asked for are parsed."""

    n_lines: int  # of a frame

    def index(self, start: int = 0, heading: int = 1) -> Iterator[list[bytes]]:
        """Note where each frame starts, and yield its first ``heading`` lines."""
        self._file = file = self.binary()
        self._starts, shortest = list[int](), np.inf
        file.seek(start)
        while head := list(islice(file, heading)):
            last = deque(islice(file, self.n_lines - heading - 1, self.n_lines - heading), 1)
            if not last or not last[0].strip():
                file.seek(start)
                if not any(line.strip() for line in file):
                    break
                raise self.cut_short(len(self._starts))
            # A last line without its line end is whole only if it is as long as its like.
            if not last[0].endswith(b"\n") and len(last[0]) < shortest < np.inf:
                raise self.cut_short(len(self._starts))
            shortest = min(shortest, len(last[0].rstrip()))
            self._starts.append(start)
            start = file.tell()
            yield head
        self.n_frames = len(self._starts)
        self._starts.append(start)

    def lines(self, row: int) -> list[bytes]:
        self._file.seek(self._starts[row])
        return self._file.read(self._starts[row + 1] - self._starts[row]).split(b"\n")

    def first_lines(self, n: int) -> list[bytes]:
        """The file's first lines, which are empty beyond its end."""
        with self.path.open("rb") as file:
            return [file.readline() for _ in range(n)]

    def check_count(self, line: bytes) -> None:
        """The line of the frame just indexed that starts with its number of atoms."""
        if line.split()[:1] != [b"%d" % self.n_atoms]:
            raise InputError(
                f"{self.source}: frame {len(self._starts):,} does not have the {self.n_atoms:,} "
                "atoms of the first, or follows an incomplete frame; keep only frames that do"
            )

    def chosen(self, lines: list[bytes], first: int, atoms: Atoms) -> list[bytes]:
        if isinstance(atoms, slice):
            return lines[first : first + self.n_atoms]
        return [lines[k] for k in (first + atoms).tolist()]


class GroFrames(TextFrames):
    """A title that may hold the time, the number of atoms, the atoms and the box."""

    def open(self) -> None:
        _, count, atom = self.first_lines(3)
        self.n_atoms = int(count)
        self.n_lines = self.n_atoms + 3
        stamps = []
        for title, count in self.index(heading=2):
            self.check_count(count)
            stamps.append(_TIME.findall(title)[-1:])
        point = atom.find(b".", 20)
        self._width = atom.find(b".", point + 1) - point
        if stamps and all(stamps):
            self.times = np.array([float(found[0][0]) for found in stamps])
            places = [int(found[0][2] or 0) - len(found[0][1]) for found in stamps]
            self.resolution = 10.0 ** np.array(places)

    def read(self, rows: np.ndarray, atoms: Atoms) -> md.Trajectory:
        fields, boxes, end = [], np.zeros((len(rows), 9)), 20 + 3 * self._width
        for box, row in zip(boxes, rows.tolist(), strict=True):
            lines = self.lines(row)
            fields.append(b"".join([line[20:end] for line in self.chosen(lines, 2, atoms)]))
            numbers = lines[self.n_atoms + 2].split()
            box[: len(numbers)] = [float(number) for number in numbers]
        xyz = np.frombuffer(b"".join(fields), f"S{self._width}").astype(np.float32)
        vectors = boxes[:, [[0, 3, 4], [5, 1, 6], [7, 8, 2]]]
        return with_vectors(xyz.reshape(len(rows), -1, 3), vectors)


class XyzFrames(TextFrames):
    """The number of atoms, a remark and the atoms."""

    def open(self) -> None:
        self.n_atoms = int(self.first_lines(1)[0])
        self.n_lines = self.n_atoms + 2
        for (count,) in self.index():
            self.check_count(count)

    def read(self, rows: np.ndarray, atoms: Atoms) -> md.Trajectory:
        lines = [line for row in rows.tolist() for line in self.chosen(self.lines(row), 2, atoms)]
        xyz = np.loadtxt(lines, usecols=(1, 2, 3), comments=None)
        return with_cell(xyz.reshape(len(rows), -1, 3), None, None, ANGSTROM)


class ArcFrames(TextFrames):
    """The number of atoms, perhaps the box, and the atoms with their bonds."""

    def open(self) -> None:
        count, second = self.first_lines(2)
        self.n_atoms, self._boxed = int(count.split()[0]), not second.split()[0].isdigit()
        self.n_lines = self.n_atoms + 1 + self._boxed
        for (count,) in self.index():
            self.check_count(count)

    def read(self, rows: np.ndarray, atoms: Atoms) -> md.Trajectory:
        chosen, boxes = [], []
        for lines in map(self.lines, rows.tolist()):
            chosen += self.chosen(lines, 1 + self._boxed, atoms)
            boxes.append(lines[1])
        xyz = np.loadtxt(chosen, usecols=(2, 3, 4), comments=None).reshape(len(rows), -1, 3)
        lengths, angles = np.hsplit(np.loadtxt(boxes, ndmin=2), 2) if self._boxed else (None, None)
        return with_cell(xyz, lengths, angles, ANGSTROM)


class MdcrdFrames(TextFrames):
    """A title, then ten numbers a line, and perhaps a line with the box after each frame."""

    def open(self) -> None:
        assert self.top is not None
        self.n_atoms = self.top.n_atoms
        self._filled = -(-3 * self.n_atoms // 10)
        title, *lines, after = self.first_lines(self._filled + 2)
        if sum(len(line.rstrip()) for line in lines) != 24 * self.n_atoms:
            raise InputError(
                f"{self.source} does not start with a frame of the topology's {self.n_atoms:,} "
                "atoms in AMBER's text format; give the topology of the atoms that were saved"
            )
        self._boxed = 0 < len(after.rstrip()) != len(lines[0].rstrip())
        self.n_lines = self._filled + self._boxed
        self.has_box_angles = not self._boxed or after.count(b".") == 6
        deque(self.index(len(title), heading=1), 0)

    def read(self, rows: np.ndarray, atoms: Atoms) -> md.Trajectory:
        fields, boxes = [], []
        for lines in map(self.lines, rows.tolist()):
            text = b"".join([line.rstrip() for line in lines[: self._filled]])
            fields.append(np.frombuffer(text, "S8").reshape(self.n_atoms, 3)[atoms])
            if self._boxed:
                boxes.append(re.findall(rb"\d+\.\d{1,3}", lines[self._filled]))
        cell = np.array(boxes).astype(float)
        lengths = cell[:, :3] if self._boxed else None
        angles = cell[:, 3:] if self._boxed and cell.shape[1] == 6 else None
        return with_cell(np.array(fields).astype(np.float32), lengths, angles, ANGSTROM)
