"""The layers import one way, and the manual names the whole interface."""

import ast
import importlib.util
from pathlib import Path

from support import ROOT

import gstools_rowcol as rc

PACKAGE = Path(rc.__file__).parent
LAYERS = ["fields", "labels", "generators", "models", "methods", "core"]


def imports():
    """Yield each module's layer, and the dotted name of each thing that it imports."""
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE).parts
        package = ".".join(("gstools_rowcol", *parts[:-1]))
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((parts[0], name.name.split(".")) for name in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = importlib.util.resolve_name(
                    "." * node.level + (node.module or ""), package
                )
                yield from ((parts[0], [*base.split("."), n.name]) for n in node.names)


def test_imports_point_down():
    found = list(imports())
    assert len(found) > 500
    for layer, name in found:
        if name[0] != "gstools_rowcol":
            assert not any(part.startswith("_") for part in name), name
            assert name[0] not in ("xarray", "dask") or layer in ("labels", "facies")
            assert name[0] != "gstools" or layer not in ("methods", "core")
        elif layer in LAYERS and name[1] in LAYERS:
            assert LAYERS.index(layer) <= LAYERS.index(name[1]), (layer, name)


def test_the_api_page_names_everything():
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert [name for name in rc.__all__ if f"`{name}" not in page] == ["__version__"]
