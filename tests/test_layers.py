import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "dfenv"
FOUNDATION = {path.stem for path in PACKAGE.glob("*.py")}
LAYERS = ["model", "data", "forecasts", "simulation", "envs", "baselines", "agents"]
MAY_USE = {layer: LAYERS[:place] for place, layer in enumerate(LAYERS)}
MAY_USE["evaluation"] = MAY_USE["value"] = MAY_USE["envs"]
MAY_USE["sweeps"] = MAY_USE["reports"] = [*MAY_USE["evaluation"], "evaluation"]


@pytest.mark.parametrize("layer", MAY_USE)
def test_imports_run_one_way(layer):
    for path in (PACKAGE / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("dfenv."):
                assert node.module.split(".")[1] in {layer, *MAY_USE[layer], *FOUNDATION}, path
