"""Helix and coil states from each residue's psi angle."""

import numpy as np

from msm_memory.inputs.runs import Runs, as_states
from msm_memory.support.errors import InputError

HELIX = (-120.0, 50.0)  # psi, in degrees


def helix_coil_states(runs: Runs) -> Runs:
    """States such as "CHHHC", with H for each residue whose psi lies between -120 and 50 degrees.

    ``runs`` comes from ``read_trajectories``, with the backbone dihedrals as features.
    """
    names = getattr(runs, "names", [])
    columns = [
        k for k, name in enumerate(names) if name.lower().startswith("psi") and runs.angles[k]
    ]
    if not columns:
        raise InputError(
            "helix/coil states need angles named psi; read MD trajectories with the features "
            "'dihedrals', or name the columns psi1, psi2 and so on"
        )
    states = []
    for run in runs:
        psi = (np.degrees(run[:, columns]) + 180) % 360 - 180
        letters = np.where((psi > HELIX[0]) & (psi < HELIX[1]), "H", "C")
        states.append(np.ascontiguousarray(letters).view(f"U{len(columns)}")[:, 0])
    return as_states(
        runs, states, f"States: helix (H) or coil (C) for {len(columns)} residues, by psi."
    )
