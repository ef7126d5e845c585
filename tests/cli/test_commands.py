import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import fluidq
from fluidq.compare import read_result
from tests.helpers import two_states


def test_each_verdict_has_its_exit_status(command):
    two_states().save("model.toml")
    Path("wrong.csv").write_text("p_empty,,0.4")
    for options, status, verdict in (
        ((), 0, "agree"),
        (("--claims", "wrong.csv"), 1, "disagree"),
        (("--events", 50), 3, "inconclusive"),
    ):
        got, output, _ = command(
            "validate", "model.toml", "--seed", 1, "--events", "2e5", "--json", "--out", verdict, *options
        )
        Path("result.json").write_text(output)
        assert (got, json.loads(output)["verdict"], read_result("result.json").verdict) == (status, verdict, verdict)
        assert f'id="verdict">{verdict}<' in Path(verdict, "model.html").read_text("utf-8")


def test_several_models_get_an_index_and_no_page_is_overwritten(command):
    for name in ("a/index.toml", "b/index.toml"):
        two_states().save(name)
    assert command("validate", "a/index.toml", "b/index.toml", "--seed", 1, "--events", "2e4")[0] == 0
    assert sorted(file.name for file in Path("reports").iterdir()) == ["index-2.html", "index-3.html", "index.html"]
    assert 'href="./index-3.html"' in Path("reports/index.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("solve", "bad.toml"), "bad.toml: generator: row 1, column 2 (index 0, 1) is negative"),
        (("solve", "vioce"), "did you mean 'voice'"),
        (("solve", "missing/model.toml"), "cannot read"),
        (("solve", "voice", "--method", "series"), "does not apply"),
        (("validate",), "give a model"),
        (("validate", "voice", "--alpha", 2), "alpha"),
        (("validate", "voice", "--events", "many"), "not a whole number"),
        (("validate", "voice", "--solver", "nowhere:solve"), "cannot load"),
        (("validate", "saturated-qbd", "--events", 1, "--out", "bad.toml"), "cannot write"),
        (("size", "voice", "--vary", "buffer", "--target", "p_full"), "MEASURE=VALUE"),
        (("fit", "bad.toml", "--out", "bad.toml"), "the trace itself"),
        (("fuzz", "--kind", "markow"), "did you mean 'markov'"),
    ],
)
def test_bad_input_is_one_message_and_status_2(command, words, message):
    Path("bad.toml").write_text('kind = "markov"\ngenerator = [[0, -1], [1, 0]]\nrates = [-1, 1]')
    status, _, error = command(*words)
    assert status == 2
    assert message in error
    assert "Traceback" not in error


def test_json_has_each_number_under_its_name(command):
    two_states().save("model.json")
    solved = json.loads(command("solve", "model.json", "--json", "--at", "0")[1])
    assert [solved["p_empty"], solved["p_full"], *solved["level"]["sf"]] == pytest.approx([1 / 3, 0, 2 / 3])
    simulated = json.loads(command("simulate", "model.json", "--json", "--seed", 1, "--events", "1e6")[1])
    assert (simulated["events"], simulated["p_empty"]) == (10**6, pytest.approx(1 / 3, 0.02))
    sized = json.loads(command("size", "model.json", "--vary", "buffer", "--target", "p_full=0.01", "--json")[1])
    assert sized["value"] == fluidq.size("model.json", "buffer", "p_full", 0.01).value


def test_text_cannot_act_in_a_spreadsheet_or_a_terminal(command):
    two_states(name="\x1b[2Jhello", states=["=cmd()", "@x"]).save("model.toml")
    output = command("simulate", "model.toml", "--events", 100, "--engine", "simpy", "--path", "path.csv")[1]
    path = pd.read_csv("path.csv")
    assert (set(path.state), set(path.rate)) == ({"'=cmd()", "'@x"}, {-1, 1})
    assert output.startswith("?[2Jhello")


def test_an_example_can_be_listed_and_copied(command):
    assert "telek-example-2" in command("examples")[1]
    Path("mine.toml").write_text(command("examples", "voice")[1])
    assert fluidq.load("mine.toml") == fluidq.load(fluidq.examples.path("voice"))


@pytest.mark.parametrize(("words", "heavy"), [(["--help"], "numpy"), (["solve", "telek-example-1"], "numba")])
def test_a_quick_command_imports_nothing_heavy(words, heavy):
    script = f"import sys, fluidq.cli; assert fluidq.cli.main({words}) == 0; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {heavy, "pandas", "matplotlib"} & set(modules)


def test_a_closed_pipe_costs_neither_the_report_nor_the_status(tmp_path):
    words = [sys.executable, "-m", "fluidq", "validate", "telek-example-2", "--events", "1000"]
    with subprocess.Popen(words, cwd=tmp_path, stdout=subprocess.PIPE) as child:
        child.stdout.close()
    assert child.returncode == 3
    assert (tmp_path / "reports/telek-example-2.html").exists()


def test_simulate_gives_each_quantity_that_is_asked_or_says_why_not(command):
    asked = [f"--quantity={each}" for each in ("level<=0.5", "level.var", "level.ppf(0.9)")]
    _, output, errors = command("simulate", "zero-rates-finite", "--events", "1e6", "--seed", 1, *asked)
    level = fluidq.solve(fluidq.examples.path("zero-rates-finite")).level
    for name, solved in (("P(level <= 0.5)", level.cdf(0.5)), ("variance of level", level.var())):
        assert float(output.partition(name)[2].split()[0]) == pytest.approx(solved, rel=0.02)
    assert "level.ppf(0.9) has no estimate" in errors
