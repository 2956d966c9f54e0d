"""Adding the test to an existing deeptime pipeline takes the last five lines."""

import mdtraj as md
import numpy as np
from common import DATA, arguments
from deeptime.clustering import KMeans
from deeptime.markov.msm import MaximumLikelihoodMSM

files = sorted((DATA / "ala2").glob("*.xtc"))[: 1 if arguments(__doc__).quick else None]
runs = [md.load(file, top=DATA / "ala2" / "topology.pdb") for file in files]
angles = [np.hstack([md.compute_phi(run)[1], md.compute_psi(run)[1]]) for run in runs]
features = [np.hstack([np.cos(x), np.sin(x)]) for x in angles]
clusters = KMeans(12, fixed_seed=1, n_jobs=1).fit_fetch(np.concatenate(features))
dtrajs = [clusters.transform(x) for x in features]
msm = MaximumLikelihoodMSM(lagtime=1).fit_fetch(dtrajs)

from msm_memory import check_msm  # noqa: E402

micro = check_msm(msm, dtrajs, dt="2ps", random_state=0)
macro = check_msm(msm, dtrajs, msm.pcca(3), dt="2ps", random_state=0)
print(f"{len(micro.states)} clusters: {micro.verdict}. {micro.advice}\n")
print(macro)
