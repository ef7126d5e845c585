"""The methods that a model inherits from pydantic give the model back."""

import json

import pytest

import fluidq

EXAMPLES = [fluidq.load(fluidq.examples.path(name)) for name in fluidq.examples.names()]


@pytest.mark.parametrize("model", EXAMPLES, ids=fluidq.examples.names())
def test_a_dump_gives_the_model_back(model):
    kind = type(model)
    assert fluidq.load(model.model_dump()) == model
    assert fluidq.load(json.loads(model.model_dump_json())) == model
    assert kind.model_validate(model.model_dump()) == model
    assert kind.model_validate_json(model.model_dump_json()) == model


def test_a_dump_can_leave_keys_out():
    model = fluidq.load(fluidq.examples.path("voice"))
    assert "name" not in model.model_dump(exclude={"name"})
    assert model.model_dump(include={"capacity"}) == {"capacity": model.capacity}


def test_replace_checks_the_copy():
    model = fluidq.load(fluidq.examples.path("voice"))
    assert model.__replace__(buffer=3).buffer == 3
    with pytest.raises(fluidq.ModelError, match="negative"):
        model.__replace__(buffer=-3)
