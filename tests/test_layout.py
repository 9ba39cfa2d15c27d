"""The shape of the package. Imports count wherever they stand, inside functions too."""

import ast
import graphlib
import re
from pathlib import Path

import pytest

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
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): ast.parse(path.read_text())
    for path in PACKAGE.rglob("*.py")
    if path != PACKAGE / "__init__.py"
}
# Members of named tuples, and of other packages.
FOREIGN = {"_replace", "_asdict", "_fields", "_exit", "_jax"}


def nodes(kind, folder="", modules=MODULES):
    for name, tree in modules.items():
        if name.startswith(folder):
            yield from ((name, node) for node in ast.walk(tree) if isinstance(node, kind))


def imports(modules):
    """For each module, the package's modules that it imports. The package itself is ""."""
    found = {name: set() for name in modules}
    for name, node in nodes(ast.Import | ast.ImportFrom, modules=modules):
        if isinstance(node, ast.Import):
            targets = [alias.name for alias in node.names]
        else:
            assert not node.level, f"{name} has a relative import"
            members = (f"{node.module}.{alias.name}" for alias in node.names)
            targets = [m if m.removeprefix("mmrjax.") in modules else node.module for m in members]
        ours = (target for target in targets if target.split(".")[0] == "mmrjax")
        found[name] |= {target.partition(".")[2] for target in ours}
    return found


def upward_imports(modules):
    def layer(name):
        # The package's own names come from every folder but the command line's.
        return LAYERS.index(name.split(".")[0] or "cli")

    pairs = ((name, target) for name, targets in imports(modules).items() for target in targets)
    return [(name, target) for name, target in pairs if layer(target) > layer(name)]


def cycle(modules):
    try:
        graphlib.TopologicalSorter(imports(modules)).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return None


def test_imports_flow_one_way():
    assert upward_imports(MODULES) == []


def test_no_modules_import_each_other():
    assert cycle(MODULES) is None


@pytest.mark.parametrize(
    "line", ["from mmrjax.runs.a import x", "from mmrjax.runs import a", "import mmrjax.runs.a"]
)
def test_those_checks_see_an_import_inside_a_function(line):
    hidden = ast.parse(f"def f():\n    {line}")
    first = ast.parse("from mmrjax.runs.b import f")
    assert cycle({"runs.a": first, "runs.b": hidden})
    assert upward_imports({"runs.a": first, "games.b": hidden}) == [("games.b", "runs.a")]


def test_no_module_uses_anothers_private_names():
    def private(name):
        return name.startswith("_") and not name.endswith("__") and name not in FOREIGN

    own = {(path, node.name) for path, node in nodes(ast.FunctionDef)}
    own |= {(path, n.attr) for path, n in nodes(ast.Attribute) if isinstance(n.ctx, ast.Store)}
    own |= {(path, ast.unparse(node.target)) for path, node in nodes(ast.AnnAssign)}
    used = {(path, node.attr) for path, node in nodes(ast.Attribute)}
    used |= {(path, name.name) for path, node in nodes(ast.ImportFrom) for name in node.names}
    assert [(path, name) for path, name in used - own if private(name)] == []


def test_only_the_policies_ask_which_kind_a_policy_is():
    kinds = re.compile(
        r"\.whole_rules|(isinstance|type)\(.*\b(Unrestricted|ShareBounds|RuleMenu)\b"
    )
    askers = [name for name, tree in MODULES.items() if kinds.search(ast.unparse(tree))]
    assert [name for name in askers if not name.startswith("rules.policies")] == []


def test_every_problem_is_of_one_final_class():
    game = mj.FixedAssignment((2, 2))
    unseen = mj.FixedAssignment((2, 2), payoff=mj.Payoff(observed=0.5))
    numbered = [mj.discretize(each, 3) for each in (game, unseen, mj.MatrixGame([[0, 1]] * 2))]
    others = [mj.pose(game), mj.pose(unseen), mj.IndexSearch().make_problem(game, None)[1]]
    (kind,) = {type(problem) for problem in numbered + others}
    assert kind.__subclasses__() == []
    for problem in numbered + others:
        is_numbered = any(problem is each for each in numbered)
        assert isinstance(problem, mj.FiniteGame) == is_numbered
        assert hasattr(problem, "regrets") == hasattr(problem, "state_count") == is_numbered


def test_solvers_use_only_the_members_that_users_are_told_of():
    manual = (PACKAGE.parent / "docs" / "extending.md").read_text()
    told = set(re.findall(r"[`.](\w+)(?=[`(.])", manual))
    # These are no solvers of a game: the second aims, and the contract itself.
    exempt = ("solvers.least_average", "solvers.stopping", "solvers.base")
    used = {
        node.attr
        for name, node in nodes(ast.Attribute, "solvers")
        if re.search(r"\b(game|finite|policy|nature)$", ast.unparse(node.value))
        and not name.startswith(exempt)
    }
    assert "state_losses" in used
    # Those are members of mirror descent's players, and of a game before it is made a problem.
    assert used - told - {"play", "learn", "trial_parts", "normal_model", "stopping_model"} == set()
