"""Telling MD files from others, without importing mdtraj."""

from pathlib import Path

MD_SUFFIXES = set(
    [
        ".arc",
        ".cif",
        ".crd",
        ".dcd",
        ".dtr",
        ".gro",
        ".gsd",
        ".hoomdxml",
        ".inpcrd",
        ".lammpstrj",
        ".lh5",
        ".mdcrd",
        ".mmcif",
        ".mol2",
        ".nc",
        ".ncdf",
        ".ncrst",
        ".netcdf",
        ".pdb",
        ".pdbx",
        ".restrt",
        ".rst7",
        ".stk",
        ".trr",
        ".xml",
        ".xtc",
        ".xyz",
    ]
)
TOPOLOGY_SUFFIXES = {".prmtop", ".parm7", ".prm7", ".psf", ".top", ".tpr"}


def md_suffix(path: Path, head: bytes) -> str | None:
    """The extension under which mdtraj reads this file, or None if it is no MD file.

    ``head`` holds the first bytes, and the path's own extension is a hint.
    """
    return path.suffix if path.suffix in MD_SUFFIXES | TOPOLOGY_SUFFIXES else None
