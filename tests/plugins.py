"""A file of plug-ins for `line()`, as a user would write it."""

IDEA = """
import json, os, pathlib, tempfile
from edgerun import Outcome, Placement

def plan(instance, cpu):
    return [Placement(path=["bs", "r", "e"], cpu=cpu) for _ in instance.flows]

def fat(instance, settings, budget):
    return Outcome(plan(instance, settings.options.get("cpu", 20)))

def show(instance, settings, budget):
    pathlib.Path("got.json").write_text(json.dumps(settings.options))
    return Outcome()

def deaf(instance, settings, budget):
    for cpu in (20, 9, 6, 12):
        budget.offer(Outcome(plan(instance, cpu), "resources"))
    tempfile.mkdtemp()
    pathlib.Path("began").write_text(str(os.getpid()))
    sum(range(10**15))
"""

SWEEP_SHOW = ("--solvers", "idea.py:show", "--out", "out", "--jobs", 1)


def showing(options):
    """A config in which `show` gets these options, which are YAML."""
    return '{"instance": "i.json", "sweep": {"solvers": [{"name": "idea.py:show", "options": ' + options + "}]}}"
