import bz2
import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from msm_memory import InputError, helix_coil_states, read_trajectories

STATES = [3, 1, 1, 2, 3, 3, 1, 2, 2, 1, 3, 2]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("text")

    def run(content, name="data.txt", **options):
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_trajectories(folder / name, **options)

    return run


def lines(template, values=STATES):
    return "".join(template.format(x, k=k, t=2 * k) + "\n" for k, x in enumerate(values))


@pytest.mark.parametrize(
    ("text", "dt"),
    [
        (lines("{}"), None),
        ("# header\n# more\n" + lines("{:.5f}"), None),
        (lines("  {:.18e}  "), None),
        ("state\n" + lines("{},000"), None),
        (" ".join(map(str, STATES)), None),
        (lines("{k} {}"), None),
        (lines("{t},{},"), None),
        (",0\n" + lines("{k},{}"), None),
        ('"x"\n' + lines('"{k}",{}'), None),
        ("Time (ns);cluster\n" + lines("{k},5;{}"), 1000),
        ("time_fs\trmsd\tstate\n" + lines("{t}\t0.{k}1\t{}"), 0.002),
        ("time,state\n(ns),-\n" + lines("{t},{}"), 2000),
        ("time (fs);state\n" + lines("1.0{k:02},0;{}"), 0.001),
        ("state time [ps]\n" + lines("{} {t}"), 2),
        ("# time(ps) state\n" + lines("{t} {}"), 2),
        ("sep=;\nMy run;\n;\nframe;state\n" + lines("{k};{}") + ";\n", None),
        ('@ xaxis label "Time (ns)"\n@TYPE xy\n' + lines("{t} {}") + "&\n", 2000),
        (pd.DataFrame({"frame": range(12), "state": STATES}).to_csv(), None),
    ],
)
def test_layouts_of_states(read, text, dt):
    runs = read(text)
    assert ([run.tolist() for run in runs], runs.dt, runs.warnings) == ([STATES], dt, [])


@pytest.mark.parametrize(
    "names",
    [
        ["", "helix", "beta sheet", "\N{GREEK SMALL LETTER ALPHA}R"],
        ["", "01101", "00000", "11000"],
        ["", "#1", "@SUM(A1)", "=2"],
    ],
)
@pytest.mark.parametrize("template", ["{}", '"{}"', "{k},{}"])
@pytest.mark.parametrize("header", [False, True])
def test_named_states_stay_text(read, names, template, header):
    values = [names[state] for state in STATES]
    top = ("frame,name\n" if "," in template else "name\n") * header
    assert read(top + lines(template, values))[0].tolist() == values


@settings(max_examples=200)
@given(
    values=st.lists(
        st.tuples(*[st.integers(-999, 999).map(lambda k: k / 8 + 1 / 16)] * 2),
        min_size=5,
        max_size=40,
    ),
    dialect=st.sampled_from(
        [(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), ("  ", "."), (" ", ",")]
    ),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from([[], ["R\xe9sultats of run 3"], ["Exported, 2 columns", ""]]),
    blank=st.integers(0, 40),
    packing=st.sampled_from(
        [("a.csv", bytes), ("A.CSV", bytes), ("a.csv.gz", gzip.compress), ("a.bz2", bz2.compress)]
    ),
)
@pytest.mark.slow
def test_a_file_as_people_save_it_reads_like_a_clean_one(
    read, values, dialect, encoding, newline, title, blank, packing
):
    delimiter, mark = dialect
    rows = [
        delimiter.join(str(x).replace(".", mark) for x in (k / 2, *row))
        for k, row in enumerate(values)
    ]
    rows.insert(blank, "")
    text = newline.join([*title, delimiter.join(["time(ps)", "x", "y"]), *rows])
    runs = read(packing[1](text.encode(encoding)), packing[0], angles="none")
    assert (runs.names, runs.dt, [run.tolist() for run in runs]) == (
        ["x", "y"],
        0.5,
        [list(map(list, values))],
    )


@settings(max_examples=300)
@given(
    st.one_of(st.binary(max_size=60), st.text('012.,; \t\n\n\n-#"ae', max_size=60)),
    st.sampled_from(["a.txt", "a.npy", "a.npz"]),
)
@pytest.mark.slow
def test_any_bytes_give_runs_or_an_error_that_names_the_file(read, content, name):
    try:
        runs = read(content, name)
    except InputError as error:
        assert name in str(error)
        assert name != "a.txt" or isinstance(content, bytes) or "cannot be read (" not in str(error)
    else:
        assert all(len(run) and (run.dtype.kind == "U" or np.isfinite(run).all()) for run in runs)


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("", "is empty"),
        ("# nothing\n\n", "no data"),
        ("1\n2\n\n1.5\n2\n", "line 4: 1.5 is not a state"),
        ("1\n2\n1\noops\n2\n", "line 4: 'oops' is not a number"),
        ("t,s\n0,1\n1,\n2,1\n3,2\n", "line 3: a missing value"),
        ("0.1 0.7\n0.4 0.2\n0.3 nan\n", "line 3: column 2 is NaN"),
        ("0.1 0.7\n0.4 0.2\n0.2 0.2\n0.3", "line 4 has 1 columns"),
        ("t,s\nn/a,a\n1,b\n2,a\n3,b\n4,a\n", "line 2: t is NaN"),
        ("x,basin\n0.5,a\n0.7,b\n0.1,a\n", "--column"),
        ("t,s\n0,1\n#DIV/0!,2\n2,1\n3,2\n", "line 3: '#DIV/0!'"),
        ("time,state\n", "no data"),
        ("1,5\n2,25\n1,75\n1,5\n", "--decimal"),
        ("x;y\n0,5;1,5\n0.5;2,5\n0,7;2,5\n", "one decimal mark"),
        (b"\x01\x02\x03\x04", "binary"),
        ("#! FIELDS time a\n0 0.1\n#! FIELDS time b\n1 0.2\n", "FIELDS lines differ"),
    ],
)
def test_damage_is_pointed_at(read, text, phrase):
    with pytest.raises(InputError, match=f"data.txt.*{phrase}"):
        read(text)


def test_flags_override_what_was_decided(read):
    assert read("1,5\n2,25\n1,75\n", decimal=",")[0].ravel().tolist() == [1.5, 2.25, 1.75]
    assert read(lines("{k} {}"), kind="features", time_column="none")[0].shape == (12, 2)
    assert read("a b\n" + lines("7 {}"), columns="b")[0].tolist() == STATES
    assert read(lines("{} 7"), columns=1)[0].tolist() == STATES
    assert read(lines("{}0.5"), angles="deg")[0][0] == pytest.approx(np.radians(30.5))
    assert read("0\n-1\n-1\n1\n-1\n", core_sets=True)[0].tolist() == [0, 0, 0, 1, 1]
    with pytest.raises(InputError, match=r"line 1: 30\.5"):
        read(lines("{}0.5"), kind="states")


def test_runs_stored_end_to_end(read, tmp_path):
    (tmp_path / "limits").write_text("# lengths\n5\n7\n")
    for lengths in ([5, 7], "5,7", tmp_path / "limits"):
        assert [run.tolist() for run in read(lines("{}"), lengths=lengths)] == [
            STATES[:5],
            STATES[5:],
        ]
    with pytest.raises(InputError, match="lengths, not positions"):
        read(lines("{}"), lengths=[5, 12])
    table = pd.DataFrame({"run": list("ba") * 6, "frame": np.arange(12) // 2, "state": STATES})
    assert [run.tolist() for run in read(table.to_csv(index=False))] == [STATES[::2], STATES[1::2]]
    assert len(read(2 * ("state\n" + lines("{}")))) == 2


def test_breaks_in_time(read):
    runs = read("time,state\n0,5\n1,6\n3,5\n4,6\n")
    assert [run.tolist() for run in runs] == [[5, 6], [5, 6]]
    assert "breaks at time 3" in runs.warnings[0]
    assert len(read("time,state\n" + 2 * lines("{k},{}"))) == 2


def test_plumed_with_a_restart_and_a_bias(read):
    header = "#! FIELDS time phi d metad.bias\n#! SET min_phi -pi\n#! SET max_phi pi\n"
    rows = [f" {k / 5:.6f} {3 - k:.3f} 0.{k}5 {k}.5\n" for k in range(6)]
    runs = read(header + "".join(rows[:4]) + header + "".join(rows[3:]), "COLVAR")
    assert (runs.names, runs.angles.tolist(), runs.dt) == (["phi", "d"], [True, False], 0.2)
    assert [run[:, 0].tolist() for run in runs] == [[3, 2, 1, 0, -1, -2]]
    assert "biased" in runs.warnings[0]
    assert "repeated frame at time 0.6" in runs.warnings[1]


def test_gromacs_files(read):
    top = '# gmx\n@ xaxis label "Time (ps)"\n@ yaxis label "Angle (degrees)"\n@ s0 legend "a"\n'
    runs = read(top + "0 90\n10 45\n20 -90\n", "angle.xvg")
    assert (runs.names, runs.dt) == (["a"], 10)
    assert runs[0].ravel() == pytest.approx(np.radians([90, 45, -90]))
    rama = "@TYPE xy\n-60 -45 ALA-2\n-70 150 GLY-3\n-65.5 140 ALA-2\n-80 -10 GLY-3\n"
    runs = read(rama, "rama.xvg")
    assert (runs.names[3], runs.dt) == ("psi GLY-3", None)
    assert helix_coil_states(runs)[0].tolist() == ["HC", "CH"]
    with pytest.raises(InputError, match="cut short"):
        read(rama + "-60 -45 ALA-2\n", "rama.xvg")


def test_parts_are_joined_only_when_asked(tmp_path):
    paths = [tmp_path / "a.csv", tmp_path / "b.csv"]
    table = pd.DataFrame({"time (ps)": np.arange(12), "state": STATES})
    table[:6].to_csv(paths[0], index=False)
    table[5:].to_csv(paths[1], index=False)
    assert [len(run) for run in read_trajectories(paths)] == [6, 7]
    joined = read_trajectories(paths, join=True, stride=2)
    assert ([run.tolist() for run in joined], joined.dt) == ([STATES[::2]], 2)
