"""The arguments of the Python interface."""

import inspect
import re

import pytest

import edgerun

pytestmark = pytest.mark.usefixtures("idea")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda i: edgerun.solve("i.json"), "instance: .* Instance; edgerun.load reads"),
        (lambda i: edgerun.solve(i, 3), "solver: .* string"),
        (lambda i: edgerun.evaluate(i, "p.json"), "plan: .* Plan; edgerun.load_plan"),
        (lambda i: edgerun.load("i.json", slices=2.5), "slices: .* integer"),
        (lambda i: edgerun.report(i, [3], "r.html"), "findings: .* Plan"),
    ],
)
def test_wrong_arguments_are_named(call, message):
    with pytest.raises(TypeError, match=message):
        call(edgerun.load("i.json"))


def test_solve_shows_its_usual_keywords_with_the_defaults_of_settings():
    parameters, defaults = inspect.signature(edgerun.solve).parameters, edgerun.Settings()
    for name in ("time_limit", "gap", "backend", "headroom"):
        assert parameters[name].default == getattr(defaults, name)
    with pytest.raises(edgerun.InputError, match="time_limit"):
        edgerun.solve(edgerun.load("i.json"), time_limit="soon")


PUBLIC = [getattr(edgerun, name) for name in edgerun.__all__ if callable(getattr(edgerun, name))]


@pytest.mark.parametrize("thing", PUBLIC, ids=lambda thing: thing.__name__)
def test_every_public_name_says_what_its_fields_mean(thing):
    assert thing.__doc__ and not thing.__doc__.startswith(f"{thing.__name__}(")
    fields = getattr(thing, "model_fields", None) or getattr(thing, "__dataclass_fields__", ())
    words = " ".join(base.__doc__ or "" for base in getattr(thing, "__mro__", ()) if "edgerun" in base.__module__)
    assert not set(fields) - set(re.findall(r"\w+", words))


def test_solve_names_every_setting_and_the_nearest_to_a_misspelt_one():
    assert edgerun.Settings.model_fields.keys() <= inspect.signature(edgerun.solve).parameters.keys()
    with pytest.raises(edgerun.InputError, match="Did you mean 'time_limit'"):
        edgerun.solve(edgerun.load("quick"), time_limt=1)
