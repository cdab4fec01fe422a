"""The house of docs/architecture.md, and the manual's list of the interface."""

import ast
import importlib.util
import inspect
import re
from pathlib import Path

import pytest
from support import ROOT, floors

import gstools_rowcol as rc

FLOORS = floors()
PACKAGE = Path(rc.__file__).parent
MODULES = {
    path.relative_to(PACKAGE): ast.parse(path.read_text("utf-8"))
    for path in PACKAGE.rglob("*.py")
}
MAY_IMPORT = {
    "dask": {"labels"},
    "xarray": {"labels", "facies"},
    "gstools": set(FLOORS) - {"planning", "methods", "core", "kernels"},
}


def floor_of(path):
    return path.parts[0].removesuffix(".py")


def imports():
    """Yield each module's path, and the dotted name of each thing that it imports."""
    for path, tree in MODULES.items():
        package = ".".join(("gstools_rowcol", *path.parts[:-1]))
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                yield from ((path, name.name.split(".")) for name in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = importlib.util.resolve_name(
                    "." * node.level + (node.module or ""), package
                )
                yield from ((path, [*base.split("."), n.name]) for n in node.names)


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def test_the_manual_lists_every_floor():
    assert {floor_of(path) for path in MODULES} == {*FLOORS, "__init__"}


def test_imports_point_down():
    found = [(path, name) for path, name in imports() if floor_of(path) != "__init__"]
    assert len(found) > 500
    for path, name in found:
        floor = floor_of(path)
        assert not any(map(is_private, name)), (path, name)
        assert floor in MAY_IMPORT.get(name[0], FLOORS), (path, name)
        if name[0] == "gstools_rowcol":
            assert FLOORS.index(floor) <= FLOORS.index(name[1]), (path, name)


def foreign_underscore_names(tree):
    """Return the reads and writes of private names that the module does not define."""
    nodes = list(ast.walk(tree))
    private = [n for n in nodes if isinstance(n, ast.Attribute) and is_private(n.attr)]
    inside = [n for n in private if ast.unparse(n.value) in ("self", "cls", "super()")]
    own = {node.attr for node in inside if isinstance(node.ctx, ast.Store)}
    for kind in (node for node in nodes if isinstance(node, ast.ClassDef)):
        for member in kind.body:
            targets = getattr(member, "targets", [getattr(member, "target", member)])
            own |= {getattr(t, "id", getattr(t, "name", None)) for t in targets}
    return [ast.unparse(n) for n in private if n not in inside and n.attr not in own]


def test_no_module_reaches_for_the_underscore_names_of_another():
    found = {path: foreign_underscore_names(tree) for path, tree in MODULES.items()}
    assert {path: names for path, names in found.items() if names} == {}


@pytest.mark.parametrize("line", ["other._x", "other._x = 1", "other._x += 1"])
def test_reads_and_writes_are_both_seen(line):
    assert foreign_underscore_names(ast.parse(line)) == ["other._x"]
    assert not foreign_underscore_names(ast.parse(f"self._x = 0\n{line}"))


def needless_tuple_assignments(tree):
    """Return those like ``a, b = x, y``, except swaps and joint updates."""
    found = []
    for node in ast.walk(tree):
        sides = [*node.targets, node.value] if isinstance(node, ast.Assign) else []
        if sides and all(isinstance(side, ast.Tuple) for side in sides):
            targets = {ast.unparse(target) for target in sides[0].elts}
            reads = ({*map(ast.unparse, ast.walk(x))} for x in sides[-1].elts)
            if not all(targets & each for each in reads):
                found.append(ast.unparse(node))
    return found


def test_each_line_holds_one_assignment():
    assert needless_tuple_assignments(ast.parse("a, b = 1, a; a, b = b, a")) == [
        "a, b = (1, a)"
    ]
    found = {path: needless_tuple_assignments(tree) for path, tree in MODULES.items()}
    assert {path: lines for path, lines in found.items() if lines} == {}


def test_only_the_registry_turns_seeds_into_noise():
    for path, tree in MODULES.items():
        if path.parts[0] != "core":
            assert not re.search(r"from_seed|spawn_key", ast.unparse(tree)), path


def test_the_reference_lists_everything():
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    listed = re.findall(r"^::: gstools_rowcol\.(\w+)$", page, re.M)
    assert sorted([*listed, "__version__"]) == sorted(rc.__all__)


@pytest.mark.parametrize(
    "kind", [rc.SRF, rc.CondSRF, rc.MultiSRF, rc.SequentialIndicator]
)
def test_each_method_of_a_field_names_and_describes_its_arguments(kind):
    for name, method in inspect.getmembers(kind, inspect.isfunction):
        is_public = name == "__call__" or not name.startswith("_")
        if is_public and method.__module__.startswith("gstools_rowcol"):
            arguments = [*inspect.signature(method).parameters][1:]
            section = inspect.getdoc(method).partition("Parameters\n")[2]
            described = re.findall(
                r"\w+", " ".join(re.findall(r"^\S[^:\n]*", section, re.M))
            )
            assert set(arguments) - {"args", "kwargs"} <= set(described), name
    for name in ("structured", "unstructured", "polar", "mesh"):
        shown = inspect.signature(getattr(kind, name)).parameters
        assert {"seed", "realizations", "mask", "chunks"} <= set(shown)
        assert not {"args", "kwargs", "mesh_type"} & set(shown)


def test_a_subclass_still_gets_just_the_arguments_that_were_given():
    class Doubled(rc.SRF):
        def __call__(self, pos, seed=1, mesh_type="unstructured", factor=1):
            return factor * super().__call__(pos, seed, mesh_type=mesh_type)

    srf = Doubled(rc.RotatedGaussian())
    assert (
        srf.structured([[0, 1]] * 2, 3, factor=2) == 2 * srf.structured([[0, 1]] * 2, 3)
    ).all()


def test_a_field_shows_its_model_its_data_and_its_seed():
    field = rc.SRF(rc.Spherical(len_scale=7), 3.5, seed=12).condition([[0], [0]], [1])
    shown = "Spherical(dim=2, var=1.0, len_scale=7.0)", "mean=3.5", "data=1", "seed=12"
    assert all(text in repr(field) for text in shown)
