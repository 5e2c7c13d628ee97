"""A config's `links`: where each link's delay and bandwidth come from."""

from collections.abc import Callable
from dataclasses import dataclass
from random import Random
from typing import Annotated, Any, Literal

from pydantic import PlainValidator

from edgerun.errors import choices, nearest
from edgerun.inputs.configs.draws import AS_PLAIN, Draw, between, check_keys, read_at, read_draw
from edgerun.inputs.topologies.geography import fill_positions, great_circle_km, known_positions, quicker_than_light
from edgerun.inputs.topologies.graph import Bundle, Topology
from edgerun.inputs.topologies.raw import attribute
from edgerun.inputs.topologies.values import quantity
from edgerun.inputs.units import MS_PER_KM
from edgerun.model.records.network import Force, Link
from edgerun.model.records.schema import Fault, Name, NonNegative, Record, Share, non_negative, positive, text

Key = Literal["delay", "bandwidth", "idle_w", "w_per_bandwidth"]
_TOGETHER: dict[Key, Callable[[list[float]], float]] = {
    "delay": max,
    "bandwidth": sum,
    "idle_w": sum,
    "w_per_bandwidth": max,
}
"""How parallel links make one."""
GEOGRAPHIC = "geographic"


@dataclass(frozen=True)
class LinkRule:
    """An attribute times `scale` where there is one, and otherwise the draw or the geography."""

    draw: Draw | None = None
    geographic: bool = False
    attribute: str | None = None
    scale: float = 1.0

    def plain(self) -> Any:
        otherwise = GEOGRAPHIC if self.geographic else self.draw.plain() if self.draw else None
        if self.attribute is None:
            return otherwise
        return {"attribute": self.attribute, "scale": self.scale} | (
            {} if otherwise is None else {"fallback": otherwise}
        )


def read_rule(value: object, key: Key, top: bool = True) -> LinkRule:
    if isinstance(value, LinkRule):
        return value
    if key == "delay" and isinstance(value, str) and value.strip().isalpha() and value.lower() != "nan":
        if value.strip().lower() != GEOGRAPHIC:
            raise Fault(f"unknown rule '{value}'. {choices(value, [GEOGRAPHIC])}, a number, a range or {{attribute}}")
        return LinkRule(geographic=True)
    if not (top and isinstance(value, dict)) or not value.keys().isdisjoint(("min", "max")):
        return LinkRule(read_draw(value, non_negative))
    check_keys(value, ("attribute",), ("scale", "fallback"))
    otherwise = LinkRule()
    if "fallback" in value:
        otherwise = read_at(lambda item: read_rule(item, key, top=False), value["fallback"], "fallback")
    name, scale = (read_at(text, value["attribute"], "attribute"), read_at(positive, value.get("scale", 1), "scale"))
    return LinkRule(otherwise.draw, otherwise.geographic, name, scale)


class Override(Record):
    ends: tuple[Name, Name]
    delay: NonNegative | None = None
    bandwidth: NonNegative | None = None
    max_share: Share | None = None
    idle_w: NonNegative | None = None
    w_per_bandwidth: NonNegative | None = None
    force: Force | None = None


PAPER, _NO_POWER = LinkRule(between(100, 200, 1)), LinkRule(Draw((0.0,)))
_Rule = Annotated[LinkRule, PlainValidator(lambda value: read_rule(value, "bandwidth")), AS_PLAIN]


class Links(Record):
    delay: Annotated[LinkRule, PlainValidator(lambda value: read_rule(value, "delay")), AS_PLAIN] = PAPER
    bandwidth: _Rule = PAPER
    idle_w: _Rule = _NO_POWER
    w_per_bandwidth: _Rule = _NO_POWER
    max_share: Share = 1.0
    force: Force | None = None
    overrides: tuple[Override, ...] = ()


def delay_rule(name: str, scale: float) -> str:
    return f"In a config, `links: {{delay: {{attribute: {name}, scale: {scale:g}}}}}`"


class LinkMaker:
    def __init__(self, topology: Topology, config: Links, seed: int) -> None:
        self._topology, self._config, self._seed = topology, config, seed
        self._known = known_positions(topology)
        self._positions = fill_positions(topology.graph, self._known) if config.delay.geographic else {}
        self._fallbacks = dict.fromkeys(_TOGETHER, 0)
        self._guessed: set[str] = set()

    def links(self) -> list[Link]:
        overrides = self._overrides()
        for key in _TOGETHER:
            self._check_attribute(key)
        links = []
        for bundle in self._topology.bundles:
            override = overrides.get(frozenset(bundle.ends), Override(ends=bundle.ends))
            figures = {
                key: together(self._values(bundle, key)) if getattr(override, key) is None else getattr(override, key)
                for key, together in _TOGETHER.items()
            }
            share = self._config.max_share if override.max_share is None else override.max_share
            force = override.force or self._config.force
            links.append(Link.model_validate({"ends": bundle.ends, "max_share": share, "force": force, **figures}))
        delays, rule = {link.ends: link.delay for link in links}, self._config.delay
        if rule.attribute and (fault := quicker_than_light(delays, self._known)):
            raise Fault(f"{fault}. {delay_rule(rule.attribute, 1000 * rule.scale)} makes them 1,000 times as long")
        return links

    def notes(self) -> list[str]:
        notes = [
            f"{count} link(s) have no '{rule.attribute}' and take the fallback {key}: {rule.draw or GEOGRAPHIC}."
            for key, count in self._fallbacks.items()
            if count and (rule := getattr(self._config, key))
        ]
        if self._guessed:
            notes.append(f"{len(self._guessed)} node(s) have no coordinates and are placed from their neighbours.")
        return notes

    def _overrides(self) -> dict[frozenset[str], Override]:
        found: dict[frozenset[str], Override] = {}
        for index, override in enumerate(self._config.overrides):
            where = "links", "overrides", index, "ends"
            a, b = (self._topology.find(name, *where) for name in override.ends)
            if b not in self._topology.graph[a]:
                others = ", ".join(self._topology.graph[a]) or "none"
                raise Fault(f"no link joins '{a}' and '{b}'. The neighbours of '{a}' are: {others}", *where)
            if found.setdefault(frozenset((a, b)), override) is not override:
                raise Fault("this link is given twice; each may stand once", *where)
        return found

    def _check_attribute(self, key: str) -> None:
        name = getattr(self._config, key).attribute
        known = self._topology.link_attributes
        if name and name.casefold() not in {k.casefold() for k in known}:
            rule = getattr(self._config, key)
            # With a fallback a file may lack it altogether, but a near miss is a typo.
            if not (rule.draw or rule.geographic) or nearest(name, known, cutoff=0.85):
                message = f"no link of {self._topology.name} has the attribute '{name}'. {choices(name, sorted(known))}"
                raise Fault(message, "links", key, "attribute")

    def _values(self, bundle: Bundle, key: Key) -> list[float]:
        rule: LinkRule = getattr(self._config, key)
        if rule == _NO_POWER:
            return [0.0]
        rng, (a, b) = Random(repr((self._seed, key, bundle.ends))), bundle.ends
        values = []
        for strand in bundle.strands:
            given = [attribute(arc, rule.attribute) for arc in strand] if rule.attribute else []
            try:
                numbers = [x for v in given if v is not None and (x := quantity(key, v, rule.scale)) is not None]
            except Fault as fault:
                message = f"'{rule.attribute}' of the link '{a}' - '{b}' in {self._topology.origin} {fault}"
                raise Fault(message, "links", key) from fault
            self._fallbacks[key] += bool(rule.attribute and not numbers)
            if numbers:
                # Of two opposite arcs, the worse.
                values.append(min(numbers) if key == "bandwidth" else max(numbers))
            elif rule.draw:
                values.append(rule.draw.sample(rng))
            elif rule.geographic:
                values.append(self._geographic(a, b))
            else:
                fallback = f"`links: {{{key}: {{attribute: {rule.attribute}, scale: {rule.scale:g}, fallback: N}}}}`"
                advice = f"Fill it in, or give a `fallback` in a config, as in {fallback}"
                raise Fault(f"the link '{a}' - '{b}' has no '{rule.attribute}'. {advice}", "links", key)
        return values

    def _geographic(self, a: str, b: str) -> float:
        if a not in self._positions or b not in self._positions:
            part = f"the part with the link '{a}' - '{b}'" if self._known else "it"
            message = (
                f"geographic delays need coordinates, and {self._topology.name} has none in {part}. "
                "Use a number, a range, an attribute or `overrides`"
            )
            raise Fault(message, "links", "delay")
        self._guessed.update(node for node in (a, b) if node not in self._known)
        return MS_PER_KM * great_circle_km(self._positions[a], self._positions[b])
