"""What was once released keeps working. Files in stored/ are added to, and never changed."""

import inspect
import json
import math
import shutil
from functools import cached_property
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import typer

import fluidq
from fluidq.cli import _app
from tests.helpers import assert_close

STORED = Path(__file__).with_name("stored")
MODULES = [
    "",
    ".analytic",
    ".cli",
    ".compare",
    ".compare.strategies",
    ".examples",
    ".measures",
    ".models",
    ".plan",
    ".report",
    ".simulate",
]


def signature(function):
    parameters = [each.replace(annotation=each.empty) for each in inspect.signature(function).parameters.values()]
    return str(inspect.Signature(parameters))


def is_internal(kind, key):
    found = (vars(base).get(key) for base in kind.__mro__)
    return any(hasattr(getattr(each, "fget", getattr(each, "func", each)), "is_internal") for each in found)


def members(name, kind):
    fields = (
        getattr(kind, "model_fields", None)
        or getattr(kind, "__dataclass_fields__", None)
        or getattr(kind, "_fields", ())
    )
    yield from (f"{name}.{field}" for field in fields if not field.startswith("_"))
    for base in kind.__mro__:
        for key, value in vars(base).items():
            if (
                base.__module__.startswith("fluidq")
                and not key.startswith(("_", "model_"))
                and not is_internal(kind, key)
            ):
                if inspect.isfunction(value):
                    yield f"{name}.{key}{signature(value)}"
                elif isinstance(value, property | cached_property):
                    yield f"{name}.{key}"


def surface():
    for module in map(import_module, (f"fluidq{each}" for each in MODULES)):
        for key in module.__all__:
            name, value = f"{module.__name__}.{key}", getattr(module, key)
            yield name + (signature(value) if inspect.isfunction(value) else "")
            if inspect.isclass(value) and module is not fluidq:
                yield from members(name, value)
    yield from (f"measure {name}" for name in fluidq.measures.MEASURES)
    yield from (f"example {name}" for name in fluidq.examples.names())
    for name, command in typer.main.get_command(_app).commands.items():
        yield from (f"command {name} {option}" for each in command.params for option in each.opts)


def parameters_of(line):
    """Return the parameters of a pinned signature, by name."""
    function = eval(f"lambda {line.partition('(')[2].removesuffix(')')}: None", {"inf": math.inf})
    return inspect.signature(function).parameters


def still_serves(new, old):
    """Whether every call that an old signature took means the same under a new one."""
    before, after = parameters_of(old), parameters_of(new)
    by_position = [name for name, each in before.items() if each.kind != each.KEYWORD_ONLY]
    keeps_the_old = all(after.get(name) == each for name, each in before.items())
    adds_only_options = all(each.default is not each.empty for name, each in after.items() if name not in before)
    return keeps_the_old and adds_only_options and list(after)[: len(by_position)] == by_position


def test_the_public_names_and_signatures():
    """A signature that gains options gets a second line, and its first stays."""
    pinned = set(Path(__file__).with_name("public.txt").read_text().splitlines())
    offered = set(surface())
    assert sorted(offered - pinned) == []
    signatures = {line.partition("(")[0]: line for line in offered if "(" in line}
    for old in pinned - offered:
        assert "(" in old, f"{old} is gone"
        assert still_serves(signatures[old.partition("(")[0]], old)


@pytest.mark.parametrize("file", sorted(STORED.glob("model-*")), ids=lambda file: file.name)
def test_a_stored_model_means_the_same(file):
    measure, _, value = fluidq.load(file).name.partition(" is ")
    assert_close(getattr(fluidq.solve(file), measure), float(value))


@pytest.mark.parametrize("stored", sorted(STORED.glob("result-*")), ids=lambda file: file.name)
def test_a_stored_result_opens_whole(stored, tmp_path):
    again = fluidq.compare.read_result(stored).to_json(tmp_path / "again.json")
    assert json.loads(again.read_text()).items() >= json.loads(stored.read_text()).items()
    assert fluidq.compare.read_result(stored).to_html(tmp_path / "report.html").stat().st_size > 10_000


def test_a_stored_checkpoint_resumes(tmp_path):
    """The sample is a run of two units that was stopped after the first."""
    file = shutil.copy(STORED / "checkpoint-1.npz", tmp_path)
    run = fluidq.simulate.run(STORED / "model-qbd.toml", events=400_000, checkpoint=file)
    with np.load(STORED / "checkpoint-1.npz") as stored:
        assert np.array_equal(np.split(run._sums, 2)[0][:, :15], stored["unit0"])
    assert run.seed == 7
    assert_close(run.p_empty, fluidq.solve(run.model).p_empty, 0.05)


def test_a_file_from_a_later_release_is_refused_as_such(tmp_path):
    (tmp_path / "r.json").write_text(json.dumps(json.loads((STORED / "result-1.json").read_text()) | {"version": 99}))
    with pytest.raises(fluidq.ModelError, match="needs a newer fluidq"):
        fluidq.compare.read_result(tmp_path / "r.json")


def test_a_result_opens_without_the_files_of_its_record(tmp_path):
    for name in ("model-recorded.toml", "recorded.csv"):
        shutil.copy(STORED / name, tmp_path)
    result = fluidq.validate(tmp_path / "model-recorded.toml", seed=1)
    file = result.to_json(tmp_path / "result.json")
    wanted = fluidq.solve(result.model).level.mean()
    (tmp_path / "recorded.csv").unlink()
    assert_close(fluidq.solve(fluidq.compare.read_result(file).model).level.mean(), wanted)
