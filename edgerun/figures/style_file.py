"""A user's matplotlib style file."""

import logging
from collections.abc import Callable
from logging.handlers import BufferingHandler
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import matplotlib as mpl
import matplotlib.style

from edgerun.errors import InputError, choices
from edgerun.figures.style import FIXED
from edgerun.inputs.files import read_text


def read_style(given: str, warn: Callable[[str], None]) -> dict[str, Any]:
    """Return the settings of a file, or of one of matplotlib's own styles."""
    if Path(given).is_file():
        settings = _parsed(Path(given))
    elif given in mpl.style.library:
        settings = {str(key): value for key, value in mpl.style.library[given].items()}
    else:
        names = [name for name in mpl.style.available if not name.startswith("_")]
        raise InputError(f"--style: '{given}' is no file, and none of matplotlib's styles. {choices(given, names)}")
    if ignored := [key for key, value in FIXED.items() if settings.get(key, value) != value]:
        warn(f"{given}: {' and '.join(ignored)} not used, so that names stay text and figures keep their width.")
    # A style that lists its fonts means them to be used.
    return {"font.family": ["sans-serif"]} | settings if "font.sans-serif" in settings else settings


def _parsed(path: Path) -> dict[str, Any]:
    # matplotlib reads UTF-8 alone, and only logs the lines that it skips.
    logger, skipped = logging.getLogger("matplotlib"), BufferingHandler(capacity=10**6)
    with TemporaryDirectory() as folder:
        (copy := Path(folder, path.name)).write_text(read_text(path), encoding="utf-8")
        logger.addHandler(skipped)
        try:
            settings = dict(mpl.rc_params_from_file(copy, use_default_template=False))
        finally:
            logger.removeHandler(skipped)
    if skipped.buffer:
        reason = skipped.buffer[0].getMessage().strip().splitlines()[0]
        raise InputError(f"--style: {reason.replace(repr(copy), str(path)).replace(str(copy), str(path))}")
    if not settings:
        raise InputError(f"{path}: has no settings, such as `font.size: 8`")
    return {str(key): value for key, value in settings.items()}
