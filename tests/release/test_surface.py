"""The public surface of release 0.1.0 stays: additions pass, removals and reorderings fail."""

import json

import pytest
from release import surface
from release.samples import SURFACE

import msm_memory
from msm_memory.cli.parser import build_parser

RELEASED = json.loads(SURFACE.read_text())
COMMANDS = ["analyze", "scan"]


@pytest.fixture(scope="module")
def objects(tmp_path_factory):
    return surface.public_objects(tmp_path_factory.mktemp("inputs"))


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    return surface.outputs(tmp_path_factory.mktemp("outputs"))


@pytest.mark.parametrize("module", surface.MODULES, ids=lambda module: module.__name__)
def test_names(module):
    names = [name for name in module.__all__ if hasattr(module, name)]
    assert surface.losses(RELEASED["names"][module.__name__], names) == []


def test_the_exception_and_the_warning_keep_their_bases():
    assert issubclass(msm_memory.InputError, ValueError)
    assert issubclass(msm_memory.DataWarning, UserWarning)


def test_objects_keep_their_types(objects):
    for name in surface.RETURNED:
        assert isinstance(objects[name], getattr(msm_memory, name))
    assert isinstance(objects["runs"], list)
    assert isinstance(objects["verdict"], str)


@pytest.mark.parametrize("label", RELEASED["members"])
def test_attributes_and_methods(objects, label):
    assert [name for name in RELEASED["members"][label] if not hasattr(objects[label], name)] == []


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_arguments(objects, name):
    owners = objects | {module.__name__: module for module in surface.MODULES}
    owner, member = name.rsplit(".", 1)
    arguments = surface.arguments(getattr(owners[owner], member))
    assert surface.broken_calls(RELEASED["signatures"][name], arguments) == []


def test_flags():
    assert surface.losses(RELEASED["flags"], surface.flags()) == []


@pytest.mark.parametrize("command", COMMANDS)
def test_each_flag_and_choice_is_accepted(command):
    for flag, form in RELEASED["flags"][command].items():
        if flag in ("-h", "--help"):
            continue
        calls = [[flag]] if form["nargs"] == 0 else [[flag, x] for x in form["choices"] or ["2"]]
        for call in calls:
            build_parser().parse_args([command, "one.npy", "two.npy", *call])


@pytest.mark.slow
@pytest.mark.parametrize("command", COMMANDS)
def test_files_keys_and_columns(outputs, command):
    old, new = RELEASED["outputs"][command], outputs[command]
    assert surface.losses(old, new) == []
    for name, columns in old["columns"].items():
        assert surface.broken_columns(columns, new["columns"][name]) == []


@pytest.mark.parametrize(
    ("function", "passes"),
    [
        (lambda a, b=1, *, c=2, d=3: None, True),
        (lambda a, b=1, new=0, *, c=2, d=3: None, True),
        (lambda a, b=1, *, new=0, c=2, d=3, **more: None, True),
        (lambda a=0, b=1, c=2, *, d=3: None, True),
        (lambda a, *, c=2, d=3: None, False),
        (lambda a, b=1, *, d=3: None, False),
        (lambda b=1, a=0, *, c=2, d=3: None, False),
        (lambda a, b=1, *, d=3, c=2: None, False),
        (lambda a, new=0, b=1, *, c=2, d=3: None, False),
        (lambda a, *, b=1, c=2, d=3: None, False),
        (lambda a, /, b=1, *, c=2, d=3: None, False),
        (lambda a, b=5, *, c=2, d=3: None, False),
        (lambda a, b, *, c=2, d=3: None, False),
        (lambda a, b=1, *, c=2, d=3, new: None, False),
    ],
)
def test_the_comparison_of_arguments_can_fail(function, passes):
    old = surface.arguments(lambda a, b=1, *, c=2, d=3: None)
    assert (surface.broken_calls(old, surface.arguments(function)) == []) == passes


def test_the_other_comparisons_can_fail():
    old = {"--kind": {"default": "a", "choices": ["a", "b"]}}
    assert not surface.losses(old, {"--kind": {"default": "a", "choices": [*"cba"]}, "--new": {}})
    assert surface.losses(old, {})
    assert surface.losses(old, {"--kind": {"default": "a", "choices": ["a"]}})
    assert surface.losses(old, {"--kind": {"default": "b", "choices": ["a", "b"]}})
    assert surface.key_paths({"a": [{"b": 1}, {"c": 2}]}) == {".a", ".a[].b", ".a[].c"}
    assert not surface.broken_columns(["a", "b"], ["a", "b", "c"])
    assert surface.broken_columns(["a", "b"], ["b", "a"])
    assert surface.broken_columns(["a", "b"], ["a"])
