import ast
from pathlib import Path

import wwopt

PACKAGE = Path(wwopt.__file__).parent
BELOW = {
    "description": set(),
    "numerics": set(),
    "results": {"description"},
    "blocks": {"description", "numerics"},
    "analyses": {"description", "numerics", "blocks", "results"},
}


def imported(path):
    nodes = (node for node in ast.walk(ast.parse(path.read_bytes())) if isinstance(node, ast.ImportFrom))
    return {node.module.split(".")[1] for node in nodes if node.module and node.module.startswith("wwopt.")}


def test_imports_point_one_way():
    for layer, below in BELOW.items():
        for path in (PACKAGE / layer).rglob("*.py"):
            assert imported(path) <= {layer, "errors", "version", *below}, path


def test_studies_use_the_public_api_alone():
    scripts = list((Path(__file__).parents[1] / "studies").rglob("*.py"))
    assert len(scripts) > 10
    for path in scripts:
        assert imported(path) <= {"studies"}, path
