"""The independent checkers that come with the data folder."""

import importlib
import sys
from pathlib import Path
from types import ModuleType


def data_tool(data: Path, name: str) -> ModuleType:
    """The module in the data folder's tools/NAME.py. That folder may be read-only."""
    sys.dont_write_bytecode = True
    if (folder := str(data.resolve() / "tools")) not in sys.path:
        sys.path.append(folder)
    return importlib.import_module(name)
