"""Single failures: which lose traffic for good, which interrupt it, and what the repairs need."""

from collections.abc import Callable, Sequence

from edgerun.errors import counted, listed
from edgerun.model.changeover.moves import Parts
from edgerun.model.instance import Instance
from edgerun.model.naming.clock import Clock
from edgerun.model.naming.labels import amount, bandwidth_unit, node_part, part_label
from edgerun.model.records.ids import LinkId, Part, ServerId
from edgerun.reports.words import Answer, counted_parts, power, share, verb
from edgerun.studies.failures import Failure, Failures

_NAMED = 4


class FailureFindings:
    """`named` has each failure that the words name, so that a figure can show them all."""

    def __init__(self, instance: Instance, study: Failures) -> None:
        self._instance, self._study, self._rows = instance, study, study.by_traffic
        self.named: list[Failure] = []
        has_sites = any(node.servers for node in instance.nodes)
        self._skips_servers = has_sites and all(row.server is None for row in self._rows)
        known = [row for row in self._rows if row.lost is not None]
        self._unknown = [row for row in self._rows if row.lost is None]
        self._for_good = self._beyond_own_site("lost", known)
        self._at_once = self._beyond_own_site("down", self._rows)
        first, *losses = self._losses(known)
        sentences = [first, self._scope(), *losses, self._interruptions(), " ".join(self._repairs(known))]
        self.answer = Answer([sentence for sentence in sentences if sentence], self._advice())

    def _name(self, row: Failure) -> str:
        self.named.append(row)
        return part_label(self._instance, row.outage)

    def _few(self, rows: Sequence[Failure], words: Callable[[Failure], str]) -> str:
        more = [f"{len(rows) - _NAMED} more"] if len(rows) > _NAMED else []
        return listed([*map(words, rows[:_NAMED]), *more])

    def _of_all(self, count: int) -> str:
        return f"{count} of the {counted(len(self._rows), 'single failure')}"

    def _beyond_own_site(self, kind: str, rows: Sequence[Failure]) -> list[Failure]:
        def beyond(row: Failure) -> tuple[float, int]:
            return getattr(row, f"{kind}_traffic") - row.cut_off_traffic, getattr(row, kind) - row.cut_off

        return sorted((row for row in rows if beyond(row)[1] > 0), key=beyond, reverse=True)

    def _size(self, traffic: float, flows: int) -> str:
        return f"{amount(traffic)} {bandwidth_unit(self._instance)}" if traffic else counted(flows, "flow")

    def _with_size(self, row: Failure, kind: str) -> str:
        size = self._size(getattr(row, f"{kind}_traffic") - row.cut_off_traffic, getattr(row, kind) - row.cut_off)
        return f"{self._name(row)} ({size}{', not proved least' if kind == 'lost' and row.status != 'optimal' else ''})"

    def _losses(self, known: Sequence[Failure]) -> list[str]:
        sentences, study = [], self._study
        without = "" if study.wake else " with nothing woken"
        if count := len(self._for_good):
            names = self._few(self._for_good, lambda row: self._with_size(row, "lost"))
            sentences.append(
                f"{self._of_all(count)} {verb(count, 'loses', 'lose')} traffic from working sites, "
                f"which no repair{without} can serve: {names}."
            )
        elif known:
            which = f"each of {self._of_all(len(known))}" if self._unknown else "any single failure"
            which += " of a site or a link" if self._skips_servers else ""
            sentences.append(f"After {which}, a repair{without} serves all traffic from the sites that still work.")
        if count := len(self._unknown):
            names = self._few(self._unknown, self._name)
            sentences.insert(0, f"For {self._of_all(count)} no repair was found, so the loss is not known: {names}.")
        if known and (worst := known[0]).lost:
            part = f", or {share(worst.lost_traffic or 0.0, study.traffic)} of all traffic" if study.traffic else ""
            caveat = "A site that fails always loses its own traffic. " if any(row.cut_off for row in known) else ""
            size = self._size(worst.lost_traffic or 0.0, worst.lost)
            sentences.append(f"{caveat}In all, the failure of {self._name(worst)} loses the most: {size}{part}.")
        return sentences

    def _interruptions(self) -> str:
        if not (count := len(self._at_once)):
            which = " of a site or a link" if self._skips_servers else ""
            return f"No single failure{which} interrupts traffic from the sites that still work, even for a moment."
        names = self._few(self._at_once, lambda row: self._with_size(row, "down"))
        stops = verb(count, "interrupts", "interrupt")
        return f"Until the repair is made, {self._of_all(count)} {stops} traffic from working sites: {names}."

    def _repairs(self, known: Sequence[Failure]) -> list[str]:
        sentences = []
        if waking := sorted((row for row in known if row.wakes), key=lambda row: -(row.wakes or 0)):
            (parts,) = woken_parts(self._instance, waking[:1])
            woken = listed([part_label(self._instance, part) for part in parts], 4)
            sentences.append(
                f"{counted(len(waking), 'repair')} must first wake something. "
                f"The one for {self._name(waking[0])} wakes the most: {woken}."
            )
        costliest = max(known, key=lambda row: row.power_w or 0.0, default=None)
        if costliest and (more := (costliest.power_w or 0.0) - self._study.power_w) > 0.05:
            sentences.append(f"A repair adds at most {power(more)}, after the failure of {self._name(costliest)}.")
        if unproved := [row for row in known if row.status != "optimal"]:
            names = self._few(unproved, self._name)
            return [*sentences, f"For {len(unproved)}, a better repair may exist, since time ran out: {names}."]
        proved = "Each repair is proved to serve as many flows as any can, and with those at the least power."
        return [*sentences, proved] if known else sentences

    def _scope(self) -> str:
        study, parts = self._study, counted_parts((row.outage for row in self._rows), ("site", "link", "server"))
        when = Clock(self._instance.periods).during(study.period)
        return f"This tries {parts}, one at a time, {when}, when the plan serves {counted(study.flows, 'flow')}."

    def _advice(self) -> list[str]:
        advice = []
        if any(row.status != "optimal" for row in self._rows):
            advice.append("Run `edgerun failures` again with a longer `--time-limit`, to settle the rest.")
        if self._for_good:
            advice.append(
                f"To lose less in a failure, start with {self._name(self._for_good[0])}: the sites that depend on it "
                "need another link, or servers with room within their deadlines."
            )
        if any((row.down or 0) > (row.lost or row.cut_off) for row in self._at_once):
            advice.append(
                "For a service that must not be interrupted at all, ask for a spare replica on a path of its own: "
                "in your input, set its Spare to 1 and its Spread to path, and plan again."
            )
        if any(row.wakes for row in self._rows):
            advice.append("Keep what the repairs wake ready to start. The table of failures lists it.")
        if self._skips_servers:
            advice.append("Failures of single servers were not tried. `edgerun failures` tries them by default.")
        return advice


def woken_parts(instance: Instance, rows: Sequence[Failure]) -> list[list[Part]]:
    """List what each repair wakes. A row has only the names that `Parts` gave those parts."""
    sites = [node for node in instance.nodes if node.servers]
    servers = tuple(ServerId(site.id, number) for site in sites for number in range(site.server_count))
    names = Parts(
        tuple(instance.node), servers, tuple((min(link.ends), max(link.ends)) for link in instance.links)
    ).names
    parts = [node_part(instance, node.id) for node in instance.nodes]
    parts += [*servers, *(LinkId(*link.ends) for link in instance.links)]
    by_name = dict(zip(names, parts, strict=True))
    return [[by_name[name] for name in row.woken if name in by_name] for row in rows]
