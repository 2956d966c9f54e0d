"""What was decided, warned of or refused is known by codes and flags, whatever its words."""

import pickle

import numpy as np
import pytest

from msm_memory import DataWarning, Discretizer, InputError, Runs, read_trajectories
from msm_memory.counting.encoding import encode


def written(folder, name, text):
    (folder / name).write_text(text)
    return str(folder / name)


def test_key_decisions_are_merged_and_the_gravest_lead(tmp_path, rng):
    files = []
    for k in range(3):
        rows = [f"{t} {x:.3f}" for t, x in enumerate(rng.random(40))]
        rows[20:20] = [""] * (k + 1)
        files.append(written(tmp_path, f"dropped{k}.txt", "\n".join(["time x", *rows])))
    runs = Discretizer(2, random_state=0).fit_transform(read_trajectories(files))
    runs.decisions.append("Mine.")
    assert encode(pickle.loads(pickle.dumps(runs))).origin["key_decisions"] == [
        f"{files[0]}: passed over 1 empty rows. (2 more like it.)",
        "States: 2 clusters by k-means.",
        "Mine.",
        f"{files[0]} and 2 more: features from x; frame order from time.",
        "Took x for plain numbers; --angles overrides this.",
    ]


def test_warnings_stay_text_and_reach_the_counts_with_their_codes(tmp_path):
    files = []
    for repeat in (5, 9):
        rows = [f"{t} {t // 2 % 2}" for t in sorted([*range(30), repeat])]
        files.append(written(tmp_path, f"{repeat}.txt", "\n".join(["time state", *rows])))
    with pytest.warns(DataWarning):
        runs = read_trajectories(files)
    runs.warnings.append("Mine, with {braces}.")
    assert {type(text) for text in runs.warnings + runs.decisions} == {str}
    notes = encode(runs).notes
    assert [note.code for note in notes] == ["repeated_frames", "repeated_frames", "text"]
    assert list(map(str, notes)) == runs.warnings


def test_runs_that_were_pickled_without_codes_keep_their_history():
    runs = Runs([np.array([0, 1, 0])])
    runs.decisions, runs.warnings = ["First.", "Second."], ["Mind."]
    del runs.codes
    encoded = encode(pickle.loads(pickle.dumps(runs)))
    assert encoded.origin["key_decisions"] == runs.decisions
    assert list(map(str, encoded.notes)) == runs.warnings


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("a b\n2 1\n0 1\n0 0\n1 2\n0 0\n", ("--column", "--kind", "--axes", "--decimal")),
        ("x;y\n1,5;0.3\n2.5;0.1\n0.5;0.7\n", ("--decimal",)),
        ("", ()),
    ],
)
def test_an_error_lists_the_flags_of_its_remedy(tmp_path, text, flags):
    with pytest.raises(InputError) as caught:
        read_trajectories(written(tmp_path, "--key.txt", text))
    assert pickle.loads(pickle.dumps(caught.value)).flags == flags


@pytest.mark.parametrize("name", ["t.npy", "t.txt"])
@pytest.mark.parametrize(
    "matrix", [np.full((5, 5), 0.002) + 0.99 * np.eye(5), [[0.3, 0.7], [0.6, 0.4]]]
)
def test_a_small_transition_matrix_is_named_as_one(cli, tmp_path, name, matrix):
    (np.save if name.endswith("npy") else np.savetxt)(tmp_path / name, matrix)
    assert cli("analyze", tmp_path / name).refused("looks like a matrix")


@pytest.mark.parametrize("names", [["v1"], ["v1", "v2"]])
def test_the_origin_of_a_cpptraj_vector_is_no_feature(rng, tmp_path, names):
    values = rng.normal(size=(50, 6 * len(names)))
    np.savetxt(
        tmp_path / "v.dat",
        np.c_[np.arange(1, 51), values],
        header=" ".join(["#Frame", *names]),
        comments="",
    )
    runs = read_trajectories(tmp_path / "v.dat")
    assert runs[0] == pytest.approx(values.reshape(50, -1, 6)[:, :, :3].reshape(50, -1))
    assert any("not used: v1.4" in text for text in runs.decisions)


def test_an_array_can_have_too_many_features(rng, tmp_path, monkeypatch):
    monkeypatch.setattr("msm_memory.inputs.tables.columns.MAX_FEATURES", 7)
    np.save(tmp_path / "x.npy", rng.normal(size=(50, 8)))
    with pytest.raises(InputError, match="has 8 features, and 7 fit"):
        read_trajectories(tmp_path / "x.npy")
    assert read_trajectories(tmp_path / "x.npy", columns="1-7")[0].shape == (50, 7)
