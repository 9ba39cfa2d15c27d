import errno
import os
import subprocess
import sys

import pytest
from matplotlib.figure import Figure

import mmrjax as mj

JOB = """
[game]
sizes = [2]
[run]
grid = 10
[sweep]
"game.status_quo" = [0.3, 7.0, 0.5]
"""
COMMANDS = {
    "solve": "solve --sizes 2,3",
    "decide": "decide --sizes 2,3 --successes 1,2",
    "evaluate": "evaluate --sizes 2,3 --rule z-test",
    "plan": "plan --regret 0.1",
    "run": "run job.toml --out results",
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "job.toml").write_text(JOB)
    (tmp_path / "one.toml").write_text("[game]\nsizes = [1, 2]\n")
    rows = [f"{arm},{y},{site}" for arm in ("$a^$", "b") for y in (2, 9) for site in "xy"]
    (tmp_path / "data.csv").write_text("\n".join(["arm,y,site", *rows]))


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (COMMANDS["solve"], "least favourable prior"),
        ("solve --sizes 1,1,2 --grid 5", "Gap between"),
        ("solve --sizes 3 --status-quo 0.4 --share-lower 0.1", "Mean of arm 1"),
        (COMMANDS["decide"], "the sample"),
        ("decide --sizes 1,2 --successes 1,1 --probabilities 0.4,0.6", "(of 2)"),
        ("decide --sizes 0,2 --successes 0,1", "(of 0)"),
        ("decide data.csv --arm arm --outcome y --range 0,10 --by site", "Group y"),
        (COMMANDS["evaluate"], "worst case"),
        ("evaluate --total 3 --probabilities 0.4,0.6 --rule empirical-success", "worst case"),
        (COMMANDS["plan"], "4 units"),
        (COMMANDS["run"], "failed, or not run"),
        ("run one.toml --out results", "Upper bound"),
    ],
)
def test_each_command_draws_and_keeps_its_json_clean(command, words, cli, tmp_path):
    done = cli(*command.split(), "--plot", "picture.svg", "--json")
    assert done.code == 0 and done.json, done.err
    assert words in (tmp_path / "picture.svg").read_text()


@pytest.mark.parametrize(("name", "start"), [("p.PNG", b"\x89PNG"), ("p.pdf", b"%PDF")])
def test_the_suffix_chooses_the_format(name, start, cli, tmp_path):
    cli(*COMMANDS["plan"].split(), "--plot", name)
    assert (tmp_path / name).read_bytes().startswith(start)


def test_a_jobs_picture_may_go_in_the_folder_that_it_makes(cli, tmp_path):
    for _ in range(2):
        assert cli(*COMMANDS["run"].split(), "--plot", "results/p.png").code == 0
    assert (tmp_path / "results" / "p.png").exists()


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize(
    ("path", "message"),
    [("p.jpg", ".png, .pdf"), ("nowhere/p.png", "not exist"), ("p" * 300 + ".png", "too long")],
    ids=["suffix", "folder", "name"],
)
def test_a_bad_path_is_refused_before_the_work(command, path, message, cli, tmp_path):
    done = cli(*COMMANDS[command].split(), "--plot", path)
    assert (done.code, done.out) == (2, "") and message in done.err
    assert not (tmp_path / "results").exists()


def test_a_picture_does_not_replace_the_solution(cli):
    done = cli(*COMMANDS["solve"].split(), "--out", "s.png", "--plot", "./s.png")
    assert done.code == 2 and "overwrite" in done.err


def test_too_many_means_are_refused_before_the_work(cli, monkeypatch):
    monkeypatch.setattr(mj, "evaluate", lambda *_, **__: pytest.fail("The work began."))
    done = cli("evaluate", "--sizes", "2,2,2", "--rule", "z-test", "--plot", "p.png")
    assert done.code == 2 and "one or two unknown means" in done.err


def test_a_full_disk_costs_neither_the_result_nor_the_old_picture(cli, tmp_path, monkeypatch):
    def fill(figure, file, **options):
        file.write(b"half")
        raise OSError(errno.ENOSPC, "No space left")

    (tmp_path / "p.png").write_text("old")
    before = sorted(tmp_path.iterdir())
    monkeypatch.setattr(Figure, "savefig", fill)
    done = cli(*COMMANDS["plan"].split(), "--plot", "p.png")
    assert done.code == 2 and "disk is full" in done.err and "4 in all" in done.out
    assert (tmp_path / "p.png").read_text() == "old" and sorted(tmp_path.iterdir()) == before


@pytest.mark.parametrize(
    ("command", "unwanted"),
    [
        ("solve --help", {"jax", "matplotlib"}),
        (COMMANDS["plan"], {"matplotlib"}),
        (COMMANDS["plan"] + " --plot p.png", {"matplotlib.pyplot", "tkinter"}),
    ],
)
def test_nothing_is_imported_before_it_is_needed_and_no_window_is_used(command, unwanted):
    code = (
        "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr)); "
        "from mmrjax.cli.main import main; main()"
    )
    done = subprocess.run(
        [sys.executable, "-c", code, *command.split()],
        env=os.environ | {"MPLBACKEND": "tkagg"},
        capture_output=True,
        text=True,
        check=True,
    )
    loaded = set(done.stderr.split())
    assert "mmrjax.cli.pictures" in loaded and not unwanted & loaded
