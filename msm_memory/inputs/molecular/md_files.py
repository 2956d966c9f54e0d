"""Streaming MD trajectories through mdtraj, around its traps."""

import ctypes
import os
import struct
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import mdtraj as md
import numpy as np

from msm_memory.inputs.molecular.features import Featurizer
from msm_memory.inputs.molecular.recognition import TOPOLOGY_SUFFIXES
from msm_memory.inputs.runs import FileRun, ReadingLog, ReadOptions
from msm_memory.support.errors import InputError, some
from msm_memory.support.progress import track

ATOMS_IN_A_CHUNK = 500_000
SMALL_MOLECULE = 500  # atoms
WITH_TOPOLOGY = {".pdb", ".h5", ".hdf5", ".lh5", ".gro", ".arc", ".gsd", ".mol2", ".hoomdxml"}
WITH_TOPOLOGY |= {".cif", ".mmcif", ".pdbx"}
# mdtraj cannot read these a part at a time, and they hold one frame or a few.
WHOLE = {".cif", ".mmcif", ".pdbx", ".mol2", ".hoomdxml", ".xml", ".inpcrd", ".rst7", ".restrt"}
WHOLE |= {".ncrst", ".stk", ".pdb"}
# Only these can be left to mdtraj's stride. Others lose its phase from one chunk to the next, and
# the TRR reader corrupts memory when given both a stride and atom indices.
STRIDED = {".xtc", ".dcd"}

_streams = threading.RLock()


def read_md(
    path: Path, source: str, options: ReadOptions, reference: Any, log: ReadingLog
) -> list[FileRun]:
    """``reference`` is the frame that coordinates are aligned to, or None for this file's first."""
    if path.suffix in TOPOLOGY_SUFFIXES:
        raise InputError(f"{source} is a topology, with no frames; give it after --top")
    first = first_frame(path, source, options.top)
    if path.suffix == ".dcd":
        _check_dcd(path, source)
    elif path.suffix in (".xyz", ".lammpstrj", ".mdcrd", ".crd"):
        _check_lines(path, source, first)
    if reference is not None and reference.n_atoms != first.n_atoms:
        raise InputError(f"{source} has other atoms than the first file; analyse them separately")
    featurizer = Featurizer(
        first if reference is None else reference, options.features, options.select
    )
    stride = 1 if options.join or options.lengths is not None else options.stride
    size = max(10, ATOMS_IN_A_CHUNK // max(first.n_atoms, len(featurizer.names)))
    # A buffer that grows in place, as joining the chunks would hold all features twice.
    buffer, times = bytearray(), list[np.ndarray]()
    # mdtraj picks atoms frame by frame, which for a small molecule costs more than it saves.
    atoms = featurizer.atoms if first.n_atoms > SMALL_MOLECULE else None
    chunks = _chunks(path, first.topology, atoms, size, stride)
    for chunk in track(chunks, f"reading {Path(source).name}"):
        if not np.isfinite(chunk.xyz).all():
            frame = sum(map(len, times))
            frame += int(np.argmin(np.isfinite(chunk.xyz).all(axis=(1, 2))))
            raise InputError(
                f"{source}, frame {stride * frame}: a coordinate is NaN or infinite; the "
                "simulation may have blown up, so cut the run before it"
            )
        block = featurizer(chunk)
        buffer += block.tobytes()
        times.append(chunk.time)
    log.decisions.append(
        f"{source}: {len(featurizer.names):,} features ({some(featurizer.names, 4)})."
    )
    values = np.frombuffer(buffer, block.dtype).reshape(-1, block.shape[1])
    run = FileRun(source, values, featurizer.names, 2 * np.pi * featurizer.angles)
    run.stride = stride
    if _has_times(path):
        run.times, run.unit = np.concatenate(times), 1.0
    return [run]


def load_topology(path: Path) -> md.Topology:
    with _quiet():
        return md.load_topology(str(path))


def first_frame(path: Path, source: str, top: md.Topology | None) -> md.Trajectory:
    """All atoms of the first frame, which shows whether the file and the topology match."""
    if top is None and path.suffix not in WITH_TOPOLOGY:
        raise InputError(f"{source} holds no topology; give one with --top, such as a PDB file")
    mismatch = InputError(
        f"{source} does not have the topology's {top and top.n_atoms:,} atoms; give the topology "
        "of exactly the atoms that were saved"
        if top is not None
        else ""
    )
    try:
        frame = next(_chunks(path, top, None, 1, 1), None)
    except ValueError as error:
        if top is not None and ("shape" in str(error) or "atoms" in str(error)):
            raise mismatch from error
        raise
    if frame is None or len(frame) == 0 or frame.n_atoms == 0:
        raise InputError(f"{source} has no frames; check that it was written completely")
    if top is not None and top.n_atoms != frame.n_atoms:
        raise mismatch
    frame = frame[0]
    frame.topology = top or frame.topology
    return frame


def _chunks(
    path: Path, top: md.Topology | None, atoms: np.ndarray | None, size: int, stride: int
) -> Iterator[md.Trajectory]:
    given = {} if path.suffix in WITH_TOPOLOGY else {"top": top}
    if path.suffix in WHOLE:
        with _quiet():
            whole = md.load(str(path), **given)[::stride]
        yield whole if atoms is None else whole.atom_slice(atoms)
        return
    native = stride if path.suffix in STRIDED else 1
    chunks, seen = md.iterload(str(path), size, atom_indices=atoms, stride=native, **given), 0
    try:
        while True:
            with _quiet():
                chunk = next(chunks, None)
            if chunk is None:
                return
            kept = chunk if native == stride else chunk[-seen % stride :: stride]
            seen += len(chunk)
            if len(kept):
                yield kept
    finally:
        chunks.close()


def _has_times(path: Path) -> bool:
    """Where a file has none, mdtraj puts the frame numbers in their place."""
    if path.suffix in (".h5", ".hdf5", ".nc", ".ncdf", ".netcdf", ".gro"):
        with _quiet(), md.open(str(path)) as file:
            return file.read(n_frames=1)[1] is not None
    return path.suffix in (".xtc", ".trr", ".dtr", ".stk")


def _check_dcd(path: Path, source: str) -> None:
    """mdtraj loads a truncated DCD in part, so compare its size with its header."""
    with path.open("rb") as file:
        head = file.read(96)
        if head[4:8] != b"CORD":  # 64-bit record markers
            return
        order = "<" if head[0] == 84 else ">"
        control = struct.unpack(f"{order}20i", head[8:88])
        file.seek(struct.unpack(f"{order}i", head[92:96])[0] + 8, os.SEEK_CUR)
        n_atoms = struct.unpack(f"{order}i", file.read(4))[0]
        body = path.stat().st_size - file.tell() - 4
    if control[8]:  # fixed atoms make the first frame larger
        return
    charmm = control[19] != 0
    size = (4 * n_atoms + 8) * (3 + (charmm and control[11] == 1)) + 56 * (
        charmm and control[10] != 0
    )
    if body % size or body // size < control[0]:
        raise InputError(
            f"{source} is truncated: it has {body / size:,.2f} frames, and its header says "
            f"{control[0]:,}; copy it again, or save its whole frames to a new file"
        )


def _check_lines(path: Path, source: str, first: md.Trajectory) -> None:
    """mdtraj drops an incomplete last frame of these text formats, so count the lines."""
    n, header = first.n_atoms, int(path.suffix in (".mdcrd", ".crd"))
    amber = -(-3 * n // 10) + (first.unitcell_lengths is not None)
    size = {".xyz": n + 2, ".lammpstrj": n + 9}.get(path.suffix, amber)
    last = count = shortest = 0
    with path.open("rb") as file:
        for count, line in enumerate(file, 1):
            last = count if line.strip() else last
            # A last line without its line end is whole only if it is as long as its like.
            if line.endswith(b"\n") and count > header and (count - header) % size == 0:
                shortest = min(shortest or len(line), len(line.rstrip()))
    if (last - header) % size or (
        not line.endswith(b"\n") and line.strip() and len(line) < shortest
    ):
        raise InputError(
            f"{source} is truncated in its last frame; copy it again, or cut that frame off"
        )


@contextmanager
def _quiet() -> Iterator[None]:
    """Silence mdtraj's C readers, which write to the process's own output streams."""
    with _streams, warnings.catch_warnings(action="ignore"), open(os.devnull, "w") as sink:
        _flush()
        saved = {stream: os.dup(stream) for stream in (1, 2)}
        try:
            for stream in saved:
                os.dup2(sink.fileno(), stream)
            yield
        finally:
            _flush()
            for stream, copy in saved.items():
                os.dup2(copy, stream)
                os.close(copy)


def _flush() -> None:
    sys.stdout.flush()
    sys.stderr.flush()
    with suppress(OSError, TypeError):
        ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush(None)
