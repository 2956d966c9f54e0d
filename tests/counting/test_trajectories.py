"""Labels, lags and disconnected states, through the Python interface."""

import numpy as np
import pandas as pd
import pytest
from systems import basins

from msm_memory import (
    BayesianMemoryMSM,
    DataWarning,
    InputError,
    MemoryTest,
    UniformPrior,
    log_evidence,
)
from msm_memory.counting import counts
from msm_memory.counting.words import Alphabet

PATH = basins(3, 1, 1.0).runs(np.random.default_rng(0), 300)[0]
NAMES = np.array(["coil", "helix", "sheet"])


def fit(data, **settings):
    return BayesianMemoryMSM(**{"n_samples": 0} | settings).fit_fetch(data)


@pytest.mark.parametrize(
    ("data", "states"),
    [
        (PATH.tolist(), [0, 1, 2]),
        ([tuple(PATH)], [0, 1, 2]),
        (PATH[:, None], [0, 1, 2]),
        (PATH[None], [0, 1, 2]),
        (PATH + 1.0, [1, 2, 3]),
        (PATH.astype(">i2"), [0, 1, 2]),
        ((PATH + 253).astype(np.uint8), [253, 254, 255]),
        (PATH.astype(np.uint64) * 10**17, [0, 10**17, 2 * 10**17]),
        (PATH.astype(np.int8) * 60 - 120, [-120, -60, 0]),
        (pd.Series(PATH), [0, 1, 2]),
        (pd.Series(PATH, dtype="Int64"), [0, 1, 2]),
        (pd.DataFrame({"state": PATH}), [0, 1, 2]),
        ([pd.Series(NAMES[PATH], dtype="category")], NAMES.tolist()),
        (pd.Series(NAMES[PATH]), NAMES.tolist()),
        (NAMES[PATH].tolist(), NAMES.tolist()),
        (NAMES[PATH].astype("S"), NAMES.tolist()),
        ([[], PATH], [0, 1, 2]),
    ],
)
def test_every_container_gives_the_same_fit(data, states):
    model = fit(data, memory=[states[1]])
    assert model.states.tolist() == states
    assert model.memory == [states[1]]
    assert model.log_evidence == log_evidence(PATH, memory=[1])


@pytest.mark.parametrize(
    ("data", "phrase"),
    [
        ([], "empty"),
        (None, "NoneType"),
        ("dtraj.npy", "not str"),
        ([0, 1, 1.5], "frame 2: 1.5 is not a state"),
        ([0, np.nan, 1], "frame 1"),
        (["a", 1, "b"], "frame 1"),
        (pd.Series(["a", None, "b"]), "frame 1"),
        ([["a", "b"], [0, 1]], "one kind"),
        ([np.zeros((9, 2))], "shape"),
        (pd.DataFrame({"t": PATH, "s": PATH}), "2 columns"),
        ([-1] * 5, "unassigned"),
        ([0, 1], "needs a run of 3 frames"),
        (list(range(9)), "also returns to"),
        (np.arange(30_000), "20,000 fit"),
    ],
)
def test_bad_data_is_refused(data, phrase):
    with pytest.raises(InputError, match=phrase):
        fit(data)


@pytest.mark.parametrize("prior", [None, UniformPrior()])
def test_a_lag_is_the_mean_over_its_offsets(prior):
    values = [log_evidence(PATH[offset::3], prior=prior) for offset in range(3)]
    evidence = fit(PATH, lagtime=3, prior=prior).evidence
    assert (evidence.value, evidence.spread) == pytest.approx((np.mean(values), np.std(values)))


def test_repeating_frames_adds_no_evidence_or_certainty():
    plain, slow = (
        fit(PATH, n_samples=50, random_state=0),
        fit(np.repeat(PATH, 7), lagtime=7, n_samples=50, random_state=0),
    )
    assert slow.log_evidence == pytest.approx(plain.log_evidence)
    assert slow.timescale_samples == pytest.approx(7 * plain.timescale_samples, nan_ok=True)


def test_the_set_with_most_data_is_kept_with_its_labels(rng):
    main = 5 + rng.integers(2, size=2000)
    with pytest.warns(DataWarning, match="Dropped states 0, 1, 2"):
        model = fit([[0, 1, 2, 0, 1, 2], main])
    assert model.states.tolist() == [5, 6]
    assert model.log_evidence == log_evidence(main)


def test_traps_and_one_way_transitions_are_named():
    result = MemoryTest(n_samples=5).fit_fetch([0] * 50 + [1] * 50)
    assert result.verdict == "undecided"
    assert "0 -> 1" in result.warnings[1]
    model = fit([*PATH, *[9] * 500])
    assert model.states.tolist() == [0, 1, 2]
    assert "Trap: state 9" in model.warnings[-1]


def test_unassigned_frames_split_a_run():
    with pytest.warns(DataWarning, match="1 frames are unassigned"):
        model = fit([*PATH[:150], -1, *PATH[150:]], lagtime=2)
    assert model.log_evidence == log_evidence([PATH[:150], PATH[150:]], lagtime=2)


def test_short_runs_are_skipped_aloud():
    with pytest.warns(DataWarning, match="Skipped 1 of 2 runs"):
        assert log_evidence([[0, 1, 2], PATH], lagtime=5) == log_evidence(PATH, lagtime=5)


def test_offsets_that_are_disconnected_from_themselves():
    runs = [np.tile([0, 1, 1, 0, 0, 2, 2, 1], 5), np.tile([2, 0, 3, 3, 3, 1, 2, 3], 5)]
    model = fit(runs, lagtime=8 // 2, n_samples=10)
    assert -np.inf < model.log_evidence < 1


@pytest.mark.uncompiled
@pytest.mark.parametrize(("table", "chunk"), [(2**22, 2**24), (0, 2**24), (0, 37)])
def test_counting_equals_a_plain_loop(rng, monkeypatch, table, chunk):
    monkeypatch.setattr(counts, "DENSE_TABLE", table)
    monkeypatch.setattr(counts, "CHUNK", chunk)
    tape, alphabet = rng.integers(5, size=500).astype(np.int32), Alphabet(4)
    windows = [alphabet.encode(tape[t : t + 3] - 1) for t in range(498) if tape[t : t + 3].all()]
    found = counts.count(tape, alphabet, 2)
    assert np.repeat(found.words, found.counts.astype(int)).tolist() == sorted(windows)
    assert found.steps.sum() == len(windows)
