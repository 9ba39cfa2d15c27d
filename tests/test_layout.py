import ast
from pathlib import Path

import mmrjax as mj

LAYERS = [
    "errors",
    "numerics",
    "storage",
    "rules",
    "games",
    "nature",
    "solvers",
    "runs",
    "batch",
    "data",
    "trials",
    "plots",
    "cli",
    "__main__",
]


def test_imports_flow_one_way():
    package, upwards = Path(mj.__file__).parent, []
    for path in set(package.rglob("*.py")) - {package / "__init__.py"}:
        layer = LAYERS.index(path.relative_to(package).parts[0].removesuffix(".py"))
        for node in ast.walk(ast.parse(path.read_text())):
            inside = isinstance(node, ast.ImportFrom) and node.module.startswith("mmrjax.")
            if inside and LAYERS.index(node.module.split(".")[1]) > layer:
                upwards.append((path.name, node.module))
    assert upwards == []


def test_every_public_name_loads_and_is_documented():
    assert [name for name in mj.__all__ if not getattr(mj, name).__doc__] == []
