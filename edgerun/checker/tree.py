"""One tree of a certificate, step by step, and the bound that it proves."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from edgerun.checker import cuts
from edgerun.checker.fixed_point import ONE, as_float, down, times, up
from edgerun.checker.network import Network
from edgerun.checker.paths import Prices, cheapest
from edgerun.checker.pools import Weighed, weighed
from edgerun.checker.regions import Ranges, Region
from edgerun.checker.steps import Cut, Fix, Flaw, Fork, Leaf, Multipliers, PoolRow, Size, Split, Tree
from edgerun.model.records import limits

_AT_FIRST, _FOR_A_BYTE, _FOR_A_PAIR = 2_000_000, 20, 20


class TooMuchWork(Exception):
    pass


class Work:
    """A step can name a large group, cut or region in a few bytes. Each use is counted here, before it is made."""

    def __init__(self, file_bytes: int) -> None:
        self._left = _AT_FIRST + _FOR_A_BYTE * file_bytes

    def allow_for_leaf(self, flows: int, parts: int) -> None:
        """However short a leaf is, each flow of the instance must search its network."""
        self._left += _FOR_A_PAIR * (flows + 1) * parts

    def spend(self, entries: int, on: str) -> None:
        self._left -= entries
        if self._left < 0:
            raise TooMuchWork(f"refused, since its {on} would take far longer to check than its size allows")


_Item = TypeVar("_Item")


class Enumeration:
    """At any time, each plan is in an open region or costs at least `_least`."""

    def __init__(self, network: Network, tree: Tree, work: Work) -> None:
        self._network, self.tree, self._work = network, tree, work
        self._count_entries = sum(1 + len(members) for members in tree.counts)
        self._open, self._costliest = [Region(None, 0, {})], network.costliest()
        self._least = self._costliest + 1
        self._cuts: list[tuple[str, int, NDArray[np.float64]]] = []
        self._pool_rows: list[Weighed] = []

    def bound(self) -> float:
        """No plan costs less. Infinity says that there is none."""
        if self._open:
            raise Flaw(f"the leaves do not cover every plan: the tree ends with {len(self._open)} branch(es) open")
        cost_step = self._network.cost_step()
        least = -(-max(0, self._least) // cost_step) * cost_step
        return math.inf if least > self._costliest else as_float(least)

    def take(self, step: Cut | PoolRow | Size | Split | Fork | Leaf | Fix) -> None:
        network = self._network
        if not self._open:
            raise Flaw("the tree has ended before this step")
        if self._open[-1].depth >= limits.PROOF_DEPTH or len(self._cuts) + len(self._pool_rows) >= limits.VALUES:
            raise Flaw(f"past the limit of {limits.PROOF_DEPTH:,} steps deep, or of {limits.VALUES:,} cuts")
        if isinstance(step, Cut):
            self._work.spend(cuts.effort(step), "cuts")
            if not cuts.holds(step, network.capacity(step.on), network.rivals if step.on[0] == "s" else {}):
                raise Flaw(f"the cut on {step.on} is false: flows that fit together weigh more than {step.most}")
            self._cuts.append((step.on, step.most, np.array(step.weights, float)))
            return
        if isinstance(step, PoolRow):
            self._pool_rows.append(weighed(network, step, lambda entries: self._work.spend(entries, "rows on pools")))
            return
        region = self._open.pop()
        if isinstance(step, Fork) and step.twins:
            self._work.spend(region.entries, "depth")
            barred = region.all_barred(network)
            if not all(network.are_twins(step.flow, k) and barred[k] == barred[step.flow] for k in step.twins):
                raise Flaw(f"flow {step.flow} cannot swap with each of its `twins` here")
        if isinstance(step, Size | Split | Fork):
            self._open += reversed(region.halves(network, step))
            return
        self._work.allow_for_leaf(len(network.demands), len(network.parts) - len(network.counts))
        self._count_work(step, region)
        ranges = region.all_ranges(network)
        found = ranges and self._lagrangian(step, region, ranges)
        if isinstance(step, Leaf):
            self._least = min(self._least, found[0]) if found else self._least
        elif ranges and found:
            self._least = min(self._least, down(step.cutoff))
            self._open.append(region.within(_affordable(ranges, found[1], down(step.cutoff) - found[0])))
        else:
            self._open.append(region)

    def _count_work(self, given: Multipliers, region: Region) -> None:
        spend, counts = self._work.spend, self._network.counts
        spend(region.entries, "depth")
        spend(8 * self._count_entries + sum(len(counts.get(count, ())) for count, _ in given.counts), "counts")
        spend(2 * sum(len(_item(self.tree.groups, group, "group")) for group, _, _ in given.groups), "groups")
        spend(sum(len(_item(self._cuts, cut, "cut")[2]) for cut, _, _ in given.cuts), "cuts")
        spend(sum(len(_item(self._pool_rows, row, "row").weights) for row, _ in given.pools), "rows on pools")

    def _lagrangian(self, given: Multipliers, region: Region, ranges: Ranges) -> tuple[int, dict[str, int]] | None:
        """Return a bound for the region, and what each unit of a part's value adds to it.

        None if some flow has no path.

        Each multiplier is for a rule "what flows use ≤ what parts provide", which every plan keeps. Flows pay for the
        left side and parts are credited with the right, so no plan's cost rises. The cheapest choice of each flow and
        each part by itself then costs no more than any plan.
        """
        network, flows = self._network, range(len(self._network.demands))
        costs = {name: down(part.cost) for name, part in network.parts.items()}
        rates: dict[str, int] = defaultdict(int)
        duals: list[dict[str, dict[float, int]]] = [defaultdict(lambda: defaultdict(int)) for _ in flows]

        def need(flow: int, part: str, price: int) -> None:
            network.part(part)
            _item(duals, flow, "flow")[part][0.0] += price
            costs[part] -= price

        for flow, part, price in given.needs:
            need(flow, part, down(price))
        for group, part, price in given.groups:
            for flow, share in _item(self.tree.groups, group, "group"):
                need(flow, part, times(down(price), down(share)))
        for part, gate, price in given.loads:
            provided = network.units(part, gate) * up(network.capacity(part))
            costs[gate] += times(-down(price), provided)
            rates[part] += down(price)
        for number, gate, price in given.cuts:
            (part, most, weights), unit = _item(self._cuts, number, "cut"), down(price)
            provided = network.units(part, gate) * most
            costs[gate] -= unit * provided
            for flow, amount, weight in weights.tolist():
                _item(duals, int(flow), "flow")[part][amount] += unit * int(weight)
        for count, price in given.counts:
            if count not in network.counts:
                raise Flaw(f"there is no count {count}")
            costs[count] += down(price)
            for member in network.counts[count]:
                costs[member] -= down(price)
        size, move = network.size_cost + down(given.max_resources), down(self.tree.move_cost) + down(given.max_moves)
        of_cpu = self._pool_costs(costs, rates, size)
        for number, price in given.pools:
            found = _item(self._pool_rows, number, "row")
            if not found.holds_in(network, ranges):
                raise Flaw(f"row {number} on {found.row.on} is for other sizes than those of this region")
            costs[found.row.on] += times(down(price), -found.most)
            of_cpu[found.row.on] += times(down(price), -up(found.row.cpu))
            for flow, delay, weight in found.weights:
                duals[flow][found.row.on][delay] += times(down(price), weight)
        total = sum(min(cost * int(end) for end in ranges[name]) for name, cost in costs.items())
        for name, cost in of_cpu.items():
            low, high = ranges[network.pools[name].size]
            total += times(cost, down(low) if cost > 0 else up(high))
        for price, limit in ((given.max_resources, network.max_resources), (given.max_moves, network.max_moves)):
            if price and limit is None:
                raise Flaw("it puts a price on a limit that the question does not have")
            total += times(-down(price), up(limit or 0))

        off, barred = {name for name, (_, high) in ranges.items() if not high}, region.all_barred(network)
        for k in flows:
            least = cheapest(network, network.demands[k], Prices(size, move, rates, duals[k]), off, barred[k])
            if least is None:
                return None
            total += least
        return total, costs

    def _pool_costs(self, costs: dict[str, int], rates: Mapping[str, int], size: int) -> dict[str, int]:
        """Let pools pay for what they take of their hosts. Returns the price of each one's CPU."""
        network, of_cpu = self._network, {}
        for name, pool in network.pools.items():
            of_cpu[name], worker_cpu = size + rates.get(pool.host, 0), pool.slice.worker_cpu
            needs = network.needs(pool.host, pool.slice, worker_cpu or 0.0)
            each = sum(times(rates.get(resource, 0), down(amount)) for resource, amount in needs)
            if worker_cpu:
                of_cpu[name] += each * ONE // up(worker_cpu)
            else:
                costs[name] += each
        return of_cpu


def _affordable(ranges: Ranges, costs: dict[str, int], slack: int) -> Ranges:
    """Return narrower ranges, outside which a part alone adds more than `slack` to the bound."""
    narrower = {}
    for name, (low, high) in ranges.items():
        if costs.get(name) and (reach := max(-1, slack // abs(costs[name]))) < high - low:
            narrower[name] = (low, low + reach) if costs[name] > 0 else (high - reach, high)
    return narrower


def _item(items: Sequence[_Item], number: int, what: str) -> _Item:
    if number >= len(items):
        raise Flaw(f"there is no {what} {number}")
    return items[number]
