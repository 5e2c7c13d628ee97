"""A recorded search as the lines of a certificate. docs/proofs.md has the format."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

from edgerun.model.instance import Instance
from edgerun.model.records.question import Objective
from edgerun.solvers.exact.building.translation import Translation
from edgerun.solvers.exact.master.pool_rows import PoolRow
from edgerun.solvers.exact.master.rows import CapacityRow, CutRow, MeanNeedRow, Multipliers, NeedRow
from edgerun.solvers.exact.problem.box import Counts
from edgerun.solvers.exact.problem.records import Role
from edgerun.solvers.exact.search.record import Fork, Split, Step

_FORMAT = 3
FULL = "The search ended early, since the certificate has reached its limit on size."
Line = dict[str, Any]


def certificate(instance: Instance, gap: float, *trees: bytes) -> bytes:
    head = {"proof": "edgerun", "format": _FORMAT, "instance_hash": instance.digest(), "gap": gap}
    return b"".join([b"[", _encoded(head).removeprefix(b","), *trees, b"\n]\n"])


def bare_tree(objective: Objective) -> bytes:
    """Write a tree of one leaf, which shows what the parts that are always on cost."""
    return _encoded({"step": "tree", "objective": objective}) + _encoded({"step": "leaf"})


def tree(translation: Translation, steps: Iterable[Step], exact_cpu: bool) -> bytes:
    """`exact_cpu` says that amounts of CPU are multiples of a step, and so the same on every machine."""
    writer = _Writer(translation, exact_cpu)
    body = [_encoded(line) for step in steps for line in writer.lines(step)]
    return b"".join([_encoded(writer.head()), *body])


def _encoded(line: Line) -> bytes:
    filled = {key: value for key, value in line.items() if value is not None and (value != [] or key == "ways")}
    return b",\n" + json.dumps(filled, separators=(",", ":"), allow_nan=False).encode()


class _Writer:
    def __init__(self, translation: Translation, exact_cpu: bool) -> None:
        self._goal, self._exact_cpu = translation.goal, exact_cpu
        self._network, self._problem = network, problem = translation.network, translation.problem
        self._servers = [[f"s{host.node}.{number}" for number in host.numbers] for host in network.hosts]
        self._resources = [*(f"l{j}" for j in range(len(network.ends))), *(servers[0] for servers in self._servers)]
        self._resources += [""] * len(network.limits)
        for rule in network.rules:
            part = f"n{rule.node}" if rule.host is None else self._servers[rule.host][0]
            what = (
                f"r{translation.instance.resource_names.index(rule.of)}" if isinstance(rule.of, str) else f"f{rule.of}"
            )
            self._resources.append(f"{part}/{what}")
        self._counts = {count: parts.tolist() for count, parts in Counts(problem).parts.items()}
        self._switches = {s: f"n{v}" for v, s in enumerate(network.switch_of)}
        self._switches |= {s: f"l{j}" for j, s in network.link_switch.items()}
        self._switches |= {s: servers[0] for s, servers in zip(network.host_switch, self._servers, strict=True)}
        self._switches |= {count: f"c{i}" for i, count in enumerate(self._counts)}
        self._switches.pop(-1, None)
        numbers = {name: i for i, name in enumerate(translation.instance.sharers)}
        named = zip(problem.pools, translation.pool_names, strict=True)
        self._pools = [f"{self._resources[pool.host]}/p{numbers[name]}" for pool, name in named]
        self._switches |= {pool.on: name for pool, name in zip(problem.pools, self._pools, strict=True)}
        self._pool_of_size = {pool.size: p for p, pool in enumerate(problem.pools)}
        self._pool_rows: dict[PoolRow, int] = {}
        self._cuts: dict[CutRow, int] = {}
        self._groups: dict[tuple[tuple[int, float], ...], int] = {}

    def head(self) -> Line:
        """Write the tree's first line, once all its steps are written."""
        return {
            "step": "tree",
            "objective": "power" if self._goal.power else "resources",
            "move_cost": self._goal.move or None,
            "max_moves": min((int(limit.most) for limit in self._goal.limits), default=None),
            "stacks": [servers for servers in self._servers if len(servers) > 1],
            "counts": [[self._switches[s] for s in parts] for parts in self._counts.values()],
            "groups": list(self._groups),
            "pools": self._pools,
        }

    def lines(self, step: Step) -> Iterator[Line]:
        if isinstance(step, Split) and (p := self._pool_of_size.get(step.switch)) is not None:
            yield {"step": "size", "pool": self._pools[p], "at": step.at * self._problem.pools[p].step}
        elif isinstance(step, Split):
            yield {"step": "split", "part": self._switches[step.switch], "at": int(step.at)}
        elif isinstance(step, Fork):
            yield self._fork(step)
        else:
            for row, _ in step.multipliers.priced_rows() if step.multipliers else ():
                if isinstance(row, CutRow) and row not in self._cuts:
                    self._cuts[row] = len(self._cuts)
                    yield self._cut(row)
                elif isinstance(row, PoolRow) and row not in self._pool_rows:
                    self._pool_rows[row] = len(self._pool_rows)
                    yield self._pool_row(row)
            yield {"step": "leaf"} | (self._multipliers(step.multipliers) if step.multipliers else {})

    def _fork(self, fork: Fork) -> Line:
        network, stops = self._network, self._network.stop(0)
        at = next((f"n{network.ends[way >> 1][way & 1]}" for way in fork.first | fork.second if way < stops), None)
        ways = [f"l{way >> 1}" if way < stops else self._servers[way - stops][0] for way in sorted(fork.first)]
        return {"step": "fork", "flow": fork.demand, "at": at, "ways": ways, "twins": list(fork.twins)}

    def _cut(self, row: CutRow) -> Line:
        # A hair less, so that a checker whose dimensioning differs in its last digits still charges each weight.
        exact = self._exact_cpu or not 0 <= row.resource - self._network.host(0) < len(self._servers)
        weights = [
            (k, amount if exact else float(f"{amount * (1 - 2e-11):.12g}"), weight)
            for k, steps in row.cut.steps.items()
            for amount, weight in steps
        ]
        return {"step": "cut", "on": self._resources[row.resource], "most": row.cut.most, "weights": weights}

    def _pool_row(self, row: PoolRow) -> Line:
        says = row.says
        line: Line = {"step": "pool", "on": self._pools[says.pool], "low": says.low, "high": says.high}
        line |= {"rate": says.rate_weight, "cpu": says.cpu_weight, "delays": list(says.steps)}
        return line | (says.rounding._asdict() if says.rounding else {})

    def _multipliers(self, given: Multipliers) -> Line:
        line: Line = {"needs": [], "groups": [], "loads": [], "cuts": [], "pools": []}
        names, limits = self._resources, dict(self._network.limited)
        for row, price in given.priced_rows():
            gate = self._switches.get(row.gate)
            if not gate and isinstance(row, CutRow | CapacityRow):
                gate = names[row.resource].partition("/")[0]
            if isinstance(row, NeedRow):
                line["needs"].append((row.demand, gate, price))
            elif isinstance(row, MeanNeedRow):
                group = self._groups.setdefault(tuple(row.shares.items()), len(self._groups))
                line["groups"].append((group, gate, price))
            elif isinstance(row, PoolRow):
                line["pools"].append((self._pool_rows[row], price))
            elif isinstance(row, CutRow):
                line["cuts"].append((self._cuts[row], gate, price / row.most))
            elif isinstance(row, CapacityRow) and row.resource in limits:
                line["max_moves" if limits[row.resource].move else "max_resources"] = price / row.capacity
            else:
                assert isinstance(row, CapacityRow)
                line["loads"].append((names[row.resource], gate, price / row.capacity))
        for s, rate in given.host_rates.items():
            if rate and (host := self._problem.switches[s].supplies) is not None:
                # A hair less, so that rounding cannot credit the host with more than all that it costs.
                line["loads"].append((names[host], self._switches[s], rate * (1 - 1e-15)))
        return line | {"counts": self._count_prices(given)}

    def _count_prices(self, given: Multipliers) -> list[tuple[str, float]]:
        """The LP has a count as the sum of all its members. Here it is that of its parts, so they share its price."""
        duals = given.duals[len(self._problem.demands) :].tolist()
        prices = dict(zip(self._problem.with_role[Role.COUNT], duals, strict=False))
        for count, parts in reversed(self._counts.items()):
            prices |= {part: prices[part] + prices[count] for part in parts if part in prices}
        return [(self._switches[count], price) for count, price in prices.items() if price]
