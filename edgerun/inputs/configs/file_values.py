"""A topology file's own delays, bandwidths and roles: when they are used, and what is said when they are not."""

from dataclasses import replace

from edgerun.inputs.configs.config import Config
from edgerun.inputs.configs.links import PAPER, LinkRule
from edgerun.inputs.configs.roles import draws_roles
from edgerun.inputs.topologies.graph import Topology
from edgerun.inputs.topologies.raw import attribute

_KEYS, _ROLES = ("delay", "bandwidth"), ("role", "kind", "type")


def with_file_values(config: Config, topology: Topology) -> tuple[Config, list[str]]:
    """Add a rule for each of the file's values that the config leaves open, and note what the file lacks."""
    if not (topology.format.own_values if config.file_values is None else config.file_values):
        return config, []
    rules, notes = {}, []
    for key in (key for key in _KEYS if getattr(config.links, key) == PAPER):
        otherwise = LinkRule(geographic=True) if key == "delay" and topology.is_placed else PAPER
        own = topology.own(key)
        rules[key] = replace(otherwise, attribute=own.attribute, scale=own.scale) if own else otherwise
        if not own:
            source = (
                "come from the nodes' places, at 5 µs a km" if otherwise.geographic else f"are drawn from {PAPER.draw}"
            )
            notes.append(f"The file has no {key}s, so they {source}.")
    changes: dict[str, object] = {"links": config.links.model_copy(update=rules)}
    if not config.kind_attribute and (name := role_attribute(config, topology)):
        changes["kind_attribute"] = name
    return config.model_copy(update=changes), notes


def role_attribute(config: Config, topology: Topology) -> str | None:
    kinds = {kind.casefold() for kind in config.kinds}
    for name in _ROLES:
        given = (attribute(site.attributes, name) for site in topology.sites.values())
        values = {str(value).casefold() for value in given if value is not None}
        if values and values <= kinds:
            return name
    return None


def what_is_drawn(given: Config, topology: Topology) -> tuple[str, bool]:
    """Say what is drawn at random in the network, and whether the file has values that go unused."""
    config = with_file_values(given, topology)[0]
    drawn, unused = [], []
    for key in _KEYS:
        rule: LinkRule = getattr(config.links, key)
        if rule.draw and len(rule.draw.values) != 1 and not rule.attribute:
            drawn.append(f"{key}s ({rule.draw})")
            unused += [f"'{own.attribute}' for {key}s"] if rule == PAPER and (own := topology.own(key)) else []
    if draws_roles(topology, config.kinds, config.nodes, config.kind_attribute):
        drawn.append("roles")
        unused += (
            [f"'{name}' for roles"] if not config.kind_attribute and (name := role_attribute(config, topology)) else []
        )
    if not drawn:
        return "", False
    sentence = f"Drawn at random, by the seed: {', '.join(drawn)}."
    others = (name for name in _ROLES if any(attribute(site.attributes, name) for site in topology.sites.values()))
    if "roles" in drawn and not role_attribute(config, topology) and (other := next(others, None)):
        sentence += f" `nodes` can choose roles by the file's '{other}'."
    if not unused or given.file_values is False:
        return sentence, False
    return f"{sentence} The file has {' and '.join(unused)}; `--file-values` or `file_values: true` uses them.", True
