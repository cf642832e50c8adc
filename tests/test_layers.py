"""Imports run one way."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "dfenv"
FOUNDATION = {path.stem for path in PACKAGE.glob("*.py")} - {"__init__", "__main__"}
LAYERS = [
    "model",
    "recipes",
    "schema",
    "data",
    "forecasts",
    "simulation",
    "baselines",
    "envs",
    "adapters",
    "agents",
]
MAY_USE = {layer: LAYERS[:place] for place, layer in enumerate(LAYERS)}
MAY_USE["evaluation"] = MAY_USE["value"] = MAY_USE["baselines"]
MAY_USE["net_load"] = MAY_USE["envs"]
MAY_USE["live"] = MAY_USE["sweeps"] = MAY_USE["reports"] = [*MAY_USE["evaluation"], "evaluation"]
MAY_USE["tasks"] = [*MAY_USE["sweeps"], "sweeps", "reports", "datasets", "envs", "adapters"]
MAY_USE["datasets"] = []
MAY_USE["cli"], MAY_USE["scenarios"] = list(MAY_USE), []


def imports(node):
    """The modules of dfenv that are imported under `node`, but for the hints of names that load on use."""
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING" and " as " in ast.unparse(node):
        return set()
    names = {each.name for each in node.names} if isinstance(node, ast.Import | ast.ImportFrom) else set()
    if isinstance(node, ast.ImportFrom):
        assert not node.level, "imports are absolute"
        names = {node.module, *(f"{node.module}.{name}" for name in names)}
    return {name for name in names if name in MODULES}.union(*map(imports, ast.iter_child_nodes(node)))


MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path
    for path in [
        *(PACKAGE / f"{name}.py" for name in FOUNDATION),
        *(path for folder in PACKAGE.glob("*/") for path in folder.rglob("*.py")),
    ]
}
USES = {name: imports(ast.parse(path.read_text(encoding="utf-8"))) for name, path in MODULES.items()}


@pytest.mark.parametrize("layer", sorted({name.split(".")[1] for name in MODULES}))
def test_a_layer_uses_only_those_below_it(layer):
    allowed = FOUNDATION if layer in FOUNDATION else {layer, *MAY_USE[layer], *FOUNDATION}
    own = {name: used for name, used in USES.items() if name.split(".")[1] == layer}
    pairs = [(name, each) for name, used in own.items() for each in used if each != "dfenv.data.site"]
    assert [(name, each) for name, each in pairs if each.split(".")[1] not in allowed] == []


def test_no_modules_import_each_other_in_a_circle():
    assert set(TopologicalSorter(USES).static_order()) == set(MODULES)
