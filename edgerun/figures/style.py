"""How every figure looks, and how it is saved."""

import io
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import MappingProxyType
from typing import Any
from xml.etree.ElementTree import tostring

import matplotlib as mpl
from defusedxml.ElementTree import fromstring
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from edgerun.inputs.files import write_atomically
from edgerun.inputs.outputs import MAKER

# Okabe and Ito's colours, which colour-blind readers can tell apart. Markers and dashes do so in grey.
BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
LOOKS = [
    (BLUE, "o", "-"),
    (ORANGE, "s", "--"),
    (GREEN, "^", ":"),
    (PURPLE, "D", "-."),
    ("#000000", "v", (0, (5, 1, 1, 1, 1, 1))),
    (SKY, "P", (0, (8, 2))),
    (VERMILION, "<", (0, (2, 2))),
]
FIXED = {"text.parse_math": False, "text.usetex": False, "savefig.bbox": None}
"""No style changes these: a name with $ in it is text, and a figure is as wide as was asked."""
_STYLE_FILE = Path(__file__).with_name("edgerun.mplstyle")
Drawing = Callable[[float], Figure]
"""It draws a figure of so many inches' width."""
_METADATA: dict[str, dict[str, str | None]] = {
    "png": {"Software": MAKER},
    "pdf": {"Creator": MAKER, "CreationDate": None},
    "svg": {"Creator": MAKER, "Date": None},
}
"""Without a date, the same figure gives the same file."""
_OTHER_SCRIPTS = ("Noto Sans CJK JP", "Noto Sans CJK SC", "WenQuanYi Zen Hei", "Arial Unicode MS", "Microsoft YaHei")


@contextmanager
def styled(warn: Callable[[str], None], changes: Mapping[str, Any] = MappingProxyType({})) -> Iterator[None]:
    """Draw in edgerun's style, with these of matplotlib's settings laid over it."""
    installed = set(font_manager.get_font_names())
    settings: dict[Any, Any] = {"font.family": ["DejaVu Sans"], **changes, **FIXED}
    settings["font.family"] = [*settings["font.family"], *(name for name in _OTHER_SCRIPTS if name in installed)]
    with mpl.rc_context(settings, _STYLE_FILE), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    if any("missing from font" in str(warning.message) for warning in caught):
        warn("Some letters in a name are in no font that is installed, and show as boxes. Noto Sans CJK may help.")


def line_looks(series: Sequence[str]) -> dict[str, Any]:
    """The paper's three solvers look the same in every figure. Past seven lines, the colours come with other marks."""
    stock = {name: LOOKS[i] for i, name in enumerate(("EMO", "RMO", "UEPSO")) if name in series}
    more = [(LOOKS[i][0], *LOOKS[(i + shift) % len(LOOKS)][1:]) for shift in range(7) for i in range(len(LOOKS))]
    spare = [look for look in more if look not in stock.values()]
    others = [name for name in series if name not in stock]
    return stock | {name: spare[i % len(spare)] for i, name in enumerate(others)}


def plain_log(ax: Axes, which: str) -> None:
    """Give a log axis plain numbers, and enough of them. Its limits must be set first."""
    ax.set(**{f"{which}scale": "log"})
    axis, (low, high) = (ax.xaxis, ax.get_xlim()) if which == "x" else (ax.yaxis, ax.get_ylim())
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def save(figure: Figure, stem: Path, kinds: tuple[str, ...] = ("png", "pdf")) -> list[Path]:
    paths = [stem.with_name(f"{stem.name}.{kind}") for kind in kinds]
    for kind, path in zip(kinds, paths, strict=True):
        data = io.BytesIO()
        figure.savefig(data, format=kind, metadata=_METADATA[kind])
        write_atomically(path, data.getvalue())
    return paths


def inline_svg(figure: Figure, prefix: str, label: str) -> str:
    """Render a figure for a page, with its text as text. Its ids get the prefix, so that they are its own."""
    data = io.BytesIO()
    # With a halo, matplotlib would draw the letters as shapes.
    for i, text in enumerate(text for text in figure.findobj(Text) if text.get_path_effects()):
        text.set(path_effects=[], gid=f"halo{i}")
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": prefix}):
        figure.savefig(data, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    root = fromstring(data.getvalue())
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
        given, element.attrib = element.attrib, {}
        for key, value in ((key.rpartition("}")[2], value) for key, value in given.items()):
            renamed = f"{prefix}-{value}" if key == "id" else re.sub(r"^(#|url\(#)", rf"\1{prefix}-", value)
            element.set(key, value if key not in ("id", "href", "clip-path") else renamed)
        if given.get("id", "").startswith("halo"):
            element.set("style", "paint-order: stroke; stroke: white; stroke-width: 2px")
        if style := element.get("style"):
            style = style.replace("url(#", f"url(#{prefix}-")
            element.set("style", re.sub(r"'DejaVu Sans'[^;]*", r"\g<0>, Verdana, sans-serif", style))
    root.attrib = {"viewBox": root.get("viewBox"), "role": "img", "aria-label": label}
    return str(tostring(root, encoding="unicode"))


def shortened(name: str, most: int = 48) -> str:
    name = "".join(letter if letter.isprintable() else " " for letter in name)
    return name if len(name) <= most else name[: most - 1] + "…"
