"""Rules for the package's source. Its layers are in pyproject.toml, for import-linter."""

import ast
from collections import Counter
from pathlib import Path

import pytest

import msm_memory

PACKAGE = Path(msm_memory.__file__).parent
MODULES = {
    path.relative_to(PACKAGE): ast.parse(path.read_bytes()) for path in PACKAGE.rglob("*.py")
}
# Public in named tuples and PyTables, despite the underscore.
PUBLIC_ELSEWHERE = {"_asdict", "_fields", "_make", "_replace", "_v_pathname"}
# numba has no public way to make its cache optional. test_faults.py fails if these names change.
PUBLIC_ELSEWHERE |= {"_cache", "_cache_file", "_index_path"}
# What every result offers the package (results/base.py). The underscore hides it from users.
RESULT_PROTOCOL = {"_KIND", "_csv_tables", "_page"}


def repeated(names):
    return [name for name, count in Counter(names).items() if count > 1]


def foreign_private_names(module):
    """The private names that a module imports, or reads as attributes without defining them."""
    defined, read, imported = PUBLIC_ELSEWHERE | RESULT_PROTOCOL, set(), set()
    for node in ast.walk(module):
        match node:
            case ast.FunctionDef(name=name) | ast.ClassDef(name=name):
                defined.add(name)
            case ast.Name(id=name, ctx=ast.Store()):
                defined.add(name)
            case ast.Attribute(attr=name, ctx=ast.Store(), value=ast.Name(id="self" | "cls")):
                defined.add(name)
            case ast.Attribute(attr=name):
                read.add(name)
            case ast.Call(func=ast.Name(id="getattr"), args=[_, ast.Constant(value=name), *_]):
                read.add(name)
            case ast.alias(name=name) | ast.ImportFrom(module=str(name)):
                imported.update(name.split("."))
    foreign = (read - defined) | imported
    return {name for name in foreign if name.startswith("_") and not name.endswith("__")}


def test_no_module_uses_anothers_private_names():
    found = {str(path): foreign_private_names(module) for path, module in MODULES.items()}
    assert {path: names for path, names in found.items() if names} == {}


@pytest.mark.parametrize(
    ("source", "caught"),
    [
        ("model._x", True),
        ("model._x = 1", True),
        ("getattr(model, '_x')", True),
        ("from a import _x", True),
        ("from a._x import b", True),
        ("self._x = 1; other._x", False),
        ("model.__doc__", False),
    ],
)
def test_the_check_sees_private_names(source, caught):
    assert foreign_private_names(ast.parse(source)) == ({"_x"} if caught else set())


def test_every_folder_states_its_purpose():
    for folder in {path.parent for path in MODULES}:
        assert ast.get_docstring(MODULES[folder / "__init__.py"]), folder


def test_no_two_test_files_share_a_name():
    """pytest imports them by their base names."""
    assert repeated(path.name for path in Path(__file__).parent.rglob("test_*.py")) == []


def test_every_public_name_exists():
    assert all(getattr(msm_memory, name).__doc__ for name in msm_memory.__all__)
