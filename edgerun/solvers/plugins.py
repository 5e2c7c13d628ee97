"""Solvers that are not edgerun's own: those of other packages, and functions in a file."""

import hashlib
import inspect
import re
import sys
import traceback
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from modulefinder import ModuleFinder
from pathlib import Path
from types import ModuleType

from edgerun.errors import InputError, choices
from edgerun.model.instance import Instance
from edgerun.solvers.budget import Budget
from edgerun.solvers.interface import Outcome, Settings, Solver

GROUPS = "edgerun.solvers", "edgerun.policies"
_IN_FILE = re.compile(r"(.+\.py)(?::([^:/\\]*))?", re.DOTALL)


@cache
def installed() -> dict[str, EntryPoint]:
    return {point.name: point for group in GROUPS for point in entry_points(group=group)}


def load_installed(name: str) -> Solver:
    try:
        solver: Solver = installed()[name].load()
    except Exception as error:
        raise InputError(f"the solver '{name}' ({installed()[name].value}) does not load: {error!r}") from error
    return solver


@cache
def installed_version(name: str) -> str:
    """Add the module's hash to the version, since an editable install changes and keeps its number."""
    point, parts = installed()[name], []
    parts += [f"{point.dist.name} {point.dist.version}"] if point.dist else []
    module = inspect.getmodule(load_installed(name))
    if (file := getattr(module, "__file__", None)) and Path(file).is_file():
        parts.append(_hash(Path(file).read_bytes()))
    return " ".join(parts)


def _hash(source: bytes) -> str:
    return f"sha256:{hashlib.sha256(source).hexdigest()[:16]}"


def names_file(name: str) -> bool:
    return bool(_IN_FILE.fullmatch(name))


@dataclass(frozen=True)
class SolverFile:
    """A function in a file. It carries the text, so that every worker runs the same, whatever is edited meanwhile."""

    path: Path
    function: str
    source: bytes = field(repr=False)
    helpers: tuple[tuple[str, bytes], ...] = field(repr=False)
    """The files beside it that it imports, by their names within its folder."""

    @classmethod
    def read(cls, given: str) -> "SolverFile":
        match = _IN_FILE.fullmatch(given)
        if not match or not match[2]:
            raise InputError(f"the solver '{given}' needs its function, as in {given.rstrip(':')}:solve")
        try:
            path = Path(match[1]).absolute()
            return cls(path, match[2], path.read_bytes(), _helpers(path))
        except OSError as error:
            raise InputError(f"{match[1]}: cannot be read: {error.strerror}") from error

    @property
    def name(self) -> str:
        return f"{self.path.name}:{self.function}"

    @property
    def version(self) -> str:
        """Return the hash of its text, and after a + that of its helpers, if it has any."""
        helpers = "+" + _hash(repr(self.helpers).encode()).partition(":")[2] if self.helpers else ""
        return _hash(self.source) + helpers

    def load(self) -> Solver:
        return _load(self)

    def __call__(self, instance: Instance, settings: Settings, budget: Budget) -> Outcome:
        return self.load()(instance, settings, budget)


def _helpers(path: Path) -> tuple[tuple[str, bytes], ...]:
    """Find the files that a file imports from its own folder, without running any."""
    finder = ModuleFinder([str(path.parent)], excludes=["edgerun"])
    # Loading it will say what is wrong with its text.
    with suppress(SyntaxError, ValueError, ImportError, AttributeError):
        finder.run_script(str(path))
    files = {Path(name) for module in finder.modules.values() if (name := getattr(module, "__file__", None))}
    return tuple((file.relative_to(path.parent).as_posix(), file.read_bytes()) for file in sorted(files - {path}))


@cache
def _load(file: SolverFile) -> Solver:
    module = ModuleType(f"edgerun_solver_{_hash(file.source).partition(':')[2]}")
    module.__file__ = str(file.path)
    # As for a script: dataclasses look the module up, and it may import the files beside it.
    sys.modules[module.__name__] = module
    sys.path += [folder for folder in [str(file.path.parent)] if folder not in sys.path]
    try:
        exec(compile(file.source, file.path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"the solver '{file.name}' does not load: {described(error)}") from error
    solver: Solver | None = vars(module).get(file.function)
    if not callable(solver):
        functions = [
            name for name, value in vars(module).items() if getattr(value, "__module__", "") == module.__name__
        ]
        raise InputError(f"{file.path.name} has no function '{file.function}'. {choices(file.function, functions)}")
    return solver


def described(error: BaseException) -> str:
    """Describe an error, with the last line of the plug-in's own code that led to it."""
    ours = (str(Path(__file__).parent.parent), "<")
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if not frame.filename.startswith(ours)]
    in_plugin = [frame for frame in frames if frame.filename == frames[0].filename]
    where = f" ({Path(in_plugin[-1].filename).name}, line {in_plugin[-1].lineno})" if in_plugin else ""
    return f"{type(error).__name__}: {error}{where}"
