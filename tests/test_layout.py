import ast
import re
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


PACKAGE = Path(mj.__file__).parent
MODULES = {
    path.relative_to(PACKAGE): ast.parse(path.read_text())
    for path in PACKAGE.rglob("*.py")
    if path != PACKAGE / "__init__.py"
}
# Members of named tuples, and of other packages.
FOREIGN = {"_replace", "_asdict", "_fields", "_exit", "_jax"}


def nodes(kind, folder=""):
    for path, tree in MODULES.items():
        if str(path).startswith(folder):
            yield from ((path, node) for node in ast.walk(tree) if isinstance(node, kind))


def test_imports_flow_one_way():
    def layer(name):
        return LAYERS.index(name.removesuffix(".py"))

    inside = [(p, n.module) for p, n in nodes(ast.ImportFrom) if n.module.startswith("mmrjax.")]
    assert [(p, to) for p, to in inside if layer(to.split(".")[1]) > layer(p.parts[0])] == []


def test_no_module_uses_anothers_private_names():
    def private(name):
        return name.startswith("_") and not name.endswith("__") and name not in FOREIGN

    own = {(path, node.name) for path, node in nodes(ast.FunctionDef)}
    own |= {(path, n.attr) for path, n in nodes(ast.Attribute) if isinstance(n.ctx, ast.Store)}
    used = {(path, node.attr) for path, node in nodes(ast.Attribute)}
    used |= {(path, name.name) for path, node in nodes(ast.ImportFrom) for name in node.names}
    assert [(path, name) for path, name in used - own if private(name)] == []


def test_solvers_use_only_the_members_that_users_are_told_of():
    manual = (PACKAGE.parent / "docs" / "extending.md").read_text()
    told = set(re.findall(r"[`.](\w+)(?=[`(.])", manual))
    attributes = (node for _, node in nodes(ast.Attribute, "solvers"))
    used = {
        node.attr
        for node in attributes
        if re.search(r"\b(game|finite|policy|nature)$", ast.unparse(node.value))
    }
    assert "state_losses" in used
    assert used - told - {"play", "learn"} == set()
