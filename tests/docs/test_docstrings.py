"""The public interface is documented in NumPy's style, and its examples run."""

import ast
import dataclasses
import doctest
import inspect
import re
from functools import cached_property

import pytest
from numpydoc.docscrape import NumpyDocString

import msm_memory
from msm_memory import paper, plots

MODULES = msm_memory, paper, plots
PUBLIC = {name: getattr(module, name) for module in MODULES for name in module.__all__}
# Users make these themselves. The other classes come from a fit.
CONSTRUCTED = {"ConjugatePrior", "Ligand", "ReinforcedWalk", "Runs", "UniformPrior"} | {
    name for name, thing in PUBLIC.items() if hasattr(thing, "fit")
}
MAIN_FUNCTIONS = {"analyze", "check_msm", "load", "read_trajectories", "scan", "write_report"}
# Fields that the source marks as for the package's own use.
OWN_USE = {
    "Basins": {"wait", "given_names", "cores", "gap", "other_counts", "traps"},
    "Comparison": {"notes", "second_provenance"},
    "KineticsResult": {"frames", "notes", "method", "restarts"},
    "LongLagEstimate": {"name", "unit", "labels", "dt", "temperature", "time_unit"},
    "LongLagTimescales": {"left_out"},
    "TransitionSummary": {"notes"},
    "HeldOutTimescales": {"fitted_microstates"},
    "LagScanResult": {"notes", "further_model", "reasons"},
    "MemoryModel": {"ensemble", "limit", "visits", "notes", "stays"},
    "MemoryTestResult": {"notes", "outcome", "ratios", "populations"},
    "RefinementResult": {"notes", "retests"},
}


def members(kinds):
    """The public classes' members that this package defines, once each."""
    found = {}
    for cls in filter(inspect.isclass, PUBLIC.values()):
        for base in cls.__mro__:
            for name, member in vars(base).items():
                ours = base.__module__.startswith("msm_memory") and not name.startswith("_")
                if ours and isinstance(member, kinds):
                    found[f"{base.__name__}.{name}"] = getattr(member, "__func__", member)
    return found


METHODS = {
    name: method
    for name, method in members((type(members), classmethod)).items()
    if method.__module__.startswith("msm_memory")  # scikit-learn adds some to its subclasses
    and not (name.startswith("Runs.") and hasattr(list, method.__name__))  # as a list's own
    and not (method.__doc__ or "").startswith("For the package's own use")
}
PROPERTIES = members((property, cached_property))
CALLABLES = METHODS | {
    name: thing
    for name, thing in PUBLIC.items()
    if name in CONSTRUCTED or inspect.isfunction(thing)
}
EXAMPLES = {
    name: thing for name, thing in (PUBLIC | METHODS).items() if ">>>" in (thing.__doc__ or "")
}


def entries(thing, section):
    found = NumpyDocString(inspect.getdoc(thing))[section]
    return {name.strip(" *"): entry for entry in found for name in entry.name.split(",")}


def states_default(kind, default):
    if stated := re.search(r"default (.+)", kind):
        return ast.literal_eval(stated[1]) == default
    return kind.endswith("optional") and default in (None, ())


def faults(function):
    """Where a docstring and its signature part."""
    signature, described = inspect.signature(function), entries(function, "Parameters")
    parameters = {n: p for n, p in signature.parameters.items() if n not in ("self", "cls")}
    if list(described) != list(parameters):
        return [f"describes {list(described)}, but takes {list(parameters)}"]
    found = []
    for name, parameter in parameters.items():
        kind = described[name].type
        if not kind and parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            found.append(f"{name} has no type")
        if parameter.default is not parameter.empty and not states_default(kind, parameter.default):
            found.append(f"{name} has the default {parameter.default!r}")
    returns = inspect.isfunction(function) and signature.return_annotation is not None
    if returns and not entries(function, "Returns"):
        found.append("no Returns")
    return found


@pytest.mark.parametrize("name", CALLABLES)
def test_arguments_and_returns_are_described(name):
    assert faults(CALLABLES[name]) == []


@pytest.mark.parametrize(
    ("parameter", "returns", "fault"),
    [
        ("lag : int, default 1", "int", None),
        ("lagtime : int, default 1", "int", "describes"),
        ("lag : int, default 2", "int", "default 1"),
        ("lag : int, optional", "int", "default 1"),
        ("lag", "int", "no type"),
        ("lag : int, default 1", "", "no Returns"),
    ],
)
def test_the_check_sees_faults(parameter, returns, fault):
    def function(lag: int = 1) -> int: ...

    function.__doc__ = f"Text.\n\nParameters\n----------\n{parameter}\n"
    function.__doc__ += returns and f"\nReturns\n-------\n{returns}"
    assert fault in faults(function)[0] if fault else faults(function) == []


@pytest.mark.parametrize("name", sorted(PUBLIC.keys() - CONSTRUCTED))
def test_attributes_are_described(name):
    cls = PUBLIC[name]
    described = entries(cls, "Attributes")
    assert [name for name, entry in described.items() if not entry.type] == []
    if dataclasses.is_dataclass(cls):
        fields = {field.name for field in dataclasses.fields(cls)}
        assert fields - described.keys() <= OWN_USE.get(name, set())
        assert described.keys() - fields <= set(dir(cls))


def test_properties_are_described():
    assert [name for name, member in PROPERTIES.items() if not member.__doc__] == []


def test_estimators_and_main_functions_have_examples():
    estimators = {name for name, thing in PUBLIC.items() if hasattr(thing, "fit")}
    assert (estimators | MAIN_FUNCTIONS) - EXAMPLES.keys() == set()


@pytest.mark.slow
@pytest.mark.parametrize("name", EXAMPLES)
def test_docstring_example(name, clone):
    """Each has only the name that it documents, and imports the rest."""
    owner = name.split(".")[0]
    names = {owner: PUBLIC[owner]} if owner in PUBLIC else {}
    example = doctest.DocTestParser().get_doctest(EXAMPLES[name].__doc__, names, name, None, 0)
    assert doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example).failed == 0
