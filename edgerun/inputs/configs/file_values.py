"""A topology file's own delays, bandwidths and roles: when they are used, and what is said when they are not."""

from contextlib import suppress
from dataclasses import replace
from statistics import median

from edgerun.errors import choices, first_few
from edgerun.inputs.configs.config import Config
from edgerun.inputs.configs.links import PAPER, LinkRule, delay_rule
from edgerun.inputs.configs.roles import draws_roles
from edgerun.inputs.topologies.graph import Topology
from edgerun.inputs.topologies.raw import attribute
from edgerun.inputs.topologies.values import Own, quantity
from edgerun.model.records.schema import Fault

_KEYS, _ROLES = ("delay", "bandwidth"), ("role", "kind", "type")
_CAMPUS_MS = 0.05
"""A delay below this is that of under 10 km of fibre."""


def uses_file_values(config: Config, topology: Topology) -> bool:
    """By default they are used, but for a bare graph: one with no delays, bandwidths or roles, as the Zoo's are."""
    if config.file_values != "auto":
        return config.file_values
    has_figures = any((in_file := topology.own(key)) and not in_file.is_the_zoo_s for key in _KEYS)
    return topology.format.own_values or has_figures or _has_roles(config, topology)


def _has_roles(config: Config, topology: Topology) -> bool:
    """Routers alone are no roles, since that is what any node is."""
    name = role_attribute(config, topology)
    given = (attribute(site.attributes, name) for site in topology.sites.values()) if name else ()
    return any(role is not None and str(role).casefold() != "router" for role in given)


def with_file_values(config: Config, topology: Topology) -> tuple[Config, list[str]]:
    """Add a rule for each of the file's values that the config leaves open, and note what the file lacks."""
    if config.file_values is not False:
        _check_roles(config, topology)
    if not uses_file_values(config, topology):
        return config, []
    rules, notes = {}, []
    for key in (key for key in _KEYS if getattr(config.links, key) == PAPER):
        otherwise = LinkRule(geographic=True) if key == "delay" and topology.is_placed else PAPER
        if in_file := topology.own(key):
            # A draw among measured values would pass for one. The Zoo's files have always had it.
            otherwise = otherwise if otherwise.geographic or in_file.is_the_zoo_s else LinkRule()
            rules[key] = replace(otherwise, attribute=in_file.attribute, scale=in_file.scale)
        else:
            rules[key] = otherwise
            source = (
                "come from the nodes' places, at 5 µs a km" if otherwise.geographic else f"are drawn from {PAPER.draw}"
            )
            notes.append(f"The file has no {key}s, so they {source}.")
        if key == "delay" and config.file_values == "auto":
            _check_delays(topology, in_file)
    changes: dict[str, object] = {"links": config.links.model_copy(update=rules)}
    if not config.kind_attribute and (name := role_attribute(config, topology)):
        changes["kind_attribute"] = name
    return config.model_copy(update=changes), notes


def _check_delays(topology: Topology, in_file: Own | None) -> None:
    """Refuse delays that would rest on a guess which the config has not asked for."""
    delays, unplaced = [], set[str]()
    for link in topology.raw.links:
        ends = {end for end in (link.a, link.b) if not topology.sites[end].position}
        if in_file is None or (given := attribute(link.attributes, in_file.attribute)) is None:
            unplaced |= ends
        elif ends:
            # The links are made later, with an error that says where a bad value stands.
            with suppress(Fault):
                delays.append(quantity("delay", given, in_file.scale) or 0.0)
    if unplaced and topology.is_placed:
        raise Fault(
            f"these nodes have no place, so the delays of their links are not known: {first_few(sorted(unplaced), 8)}. "
            "Give those, or write `links: {delay: geographic}` in a config to put each among its neighbours"
        )
    delays = list(filter(None, delays))
    if in_file and in_file.is_assumed and 2 * len(delays) > len(topology.raw.links) and median(delays) < _CAMPUS_MS:
        raise Fault(
            f"the unit of '{in_file.attribute}' is not known, and a typical link would have only "
            f"{median(delays):g} ms. {delay_rule(in_file.attribute, 1000 * in_file.scale)} makes them 1,000 times as "
            f"long, and `scale: {in_file.scale:g}` keeps them"
        )


def _check_roles(config: Config, topology: Topology) -> None:
    """Refuse to draw roles over a file's own, for the sake of a few that name no kind."""
    if config.kind_attribute or role_attribute(config, topology):
        return
    given = {str(role).casefold() for site in topology.sites.values() if (role := attribute(site.attributes, "role"))}
    unknown = sorted(given - {kind.casefold() for kind in config.kinds})
    if 0 < len(unknown) < len(given) and not config.nodes:
        raise Fault(
            f"the file's role '{unknown[0]}' is not in `kinds`. {choices(unknown[0], config.kinds)}. "
            "Mend it, add that kind in a config, or draw all roles with `--no-file-values`"
        )


def role_attribute(config: Config, topology: Topology) -> str | None:
    kinds = {kind.casefold() for kind in config.kinds}
    for name in _ROLES:
        given = (attribute(site.attributes, name) for site in topology.sites.values())
        values = {str(value).casefold() for value in given if value is not None}
        if values and values <= kinds:
            return name
    return None


def what_is_drawn(given: Config, topology: Topology) -> str | None:
    """Say what is drawn at random in the network, and what of the file could take its place."""
    config = with_file_values(given, topology)[0]
    drawn, unused = [], []
    for key in _KEYS:
        rule: LinkRule = getattr(config.links, key)
        if rule.draw and len(rule.draw.values) != 1 and not rule.attribute:
            drawn.append(f"{key}s ({rule.draw})")
            unused += [f"'{in_file.attribute}' for {key}s"] if rule == PAPER and (in_file := topology.own(key)) else []
    if draws_roles(topology, config.kinds, config.nodes, config.kind_attribute):
        drawn.append("roles")
    if not drawn:
        return None
    sentence = f"Drawn at random, by the seed: {', '.join(drawn)}."
    others = (name for name in _ROLES if any(attribute(site.attributes, name) for site in topology.sites.values()))
    if "roles" in drawn and not config.kind_attribute and (other := next(others, None)):
        sentence += f" `nodes` can choose roles by the file's '{other}'."
    if unused and given.file_values == "auto":
        sentence += f" The file has {' and '.join(unused)}; `--file-values` or `file_values: true` uses them."
    return sentence
