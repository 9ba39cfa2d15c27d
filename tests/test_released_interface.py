"""Every name, argument, default and flag of a release still exists.

`fixtures/interface-*.json` is what `interface()` gave at that release.
"""

import inspect
import json
from pathlib import Path

import pytest
import typer

import mmrjax as mj
from mmrjax.cli.main import app

RELEASES = sorted((Path(__file__).parent / "fixtures").glob("interface-*.json"))


def parameters(function):
    """Each parameter's name, kind and default. Only a default that is plain data is recorded."""

    def default(value):
        if value is inspect.Parameter.empty:
            return "required"
        return repr(value) if isinstance(value, int | float | str | None) else "optional"

    found = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, default(p.default)] for p in found if p.name[0] != "_"]


def members(thing):
    return sorted(name for name in {*dir(thing), *fields(thing)} if not name.startswith("_"))


def fields(thing):
    return getattr(thing, "__dataclass_fields__", ())


def results():
    """One of each kind of result whose class is not exported."""
    game = mj.FixedAssignment((1, 1))
    solution = mj.solve(game)
    return {
        "closed_form": mj.closed_form(game),
        "decide": mj.decide(sizes=(1, 1), successes=(0, 1)),
        "evaluate": mj.evaluate(game, "z-test"),
        "history": solution.history,
        "iterate": mj.iterate(game, mj.FictitiousPlay(), grid=2, steps=1),
        "max_regret": mj.max_regret(game, solution.rule),
        "plan": mj.plan(0.1),
        "prior": solution.prior,
    }


def interface():
    names = {name: getattr(mj, name) for name in mj.__all__ if name != "plots"}
    names |= {f"plots.{name}": getattr(mj.plots, name) for name in mj.plots.__all__}
    classes = {name: thing for name, thing in names.items() if inspect.isclass(thing)}
    calls = {name: thing for name, thing in names.items() if name not in classes}
    for name, cls in classes.items():
        special = ["__call__"] if inspect.isabstract(cls) else ["__call__", "__init__"]
        methods = ((m, getattr(cls, m, None)) for m in [*special, *members(cls)])
        calls |= {f"{name}.{m}": method for m, method in methods if inspect.isfunction(method)}
    commands = typer.main.get_command(app).commands
    return {
        "calls": {name: parameters(call) for name, call in calls.items()},
        "members": {name: members(thing) for name, thing in (classes | results()).items()},
        "flags": {
            name: sorted(flag for option in command.params for flag in option.opts)
            for name, command in commands.items()
        },
    }


@pytest.fixture(scope="module")
def today():
    return interface()


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
@pytest.mark.parametrize("kind", ["members", "flags"])
def test_no_name_is_gone(kind, release, today):
    released = json.loads(release.read_text())[kind]
    gone = {name: set(then) - set(today[kind][name]) for name, then in released.items()}
    assert {name: missing for name, missing in gone.items() if missing} == {}


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_every_call_still_binds(release, today):
    for name, then in json.loads(release.read_text())["calls"].items():
        now = today["calls"][name]
        positional = [p[:2] for p in then if p[1] == "POSITIONAL_OR_KEYWORD"]
        assert [p[:2] for p in now[: len(positional)]] == positional, name
        assert [p for p in then if p[:2] not in [q[:2] for q in now]] == [], name
        assert [p for p in then if p[2] != "required" and p not in now] == [], name
        assert [p for p in now if p[2] == "required" and p not in then] == [], name
