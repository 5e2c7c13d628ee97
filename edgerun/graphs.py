"""The three walks that every command needs. networkx has them too, but loading it takes longer than a small solve."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from heapq import heappop, heappush
from typing import TypeVar

_Node = TypeVar("_Node", str, int)
Neighbours = Mapping[str, Iterable[str]]


def rings(graph: Neighbours, starts: Iterable[str]) -> Iterator[list[str]]:
    """Yield the starts, then the nodes one hop from them, and so on."""
    ring = list(dict.fromkeys(starts))
    seen = set(ring)
    while ring:
        yield ring
        ring = list(dict.fromkeys(there for here in ring for there in graph[here] if there not in seen))
        seen.update(ring)


def components(graph: Neighbours) -> Iterator[list[str]]:
    seen: set[str] = set()
    for node in graph:
        if node not in seen:
            yield (part := [member for ring in rings(graph, [node]) for member in ring])
            seen.update(part)


def nearest_first(
    steps: Callable[[_Node], Iterable[tuple[_Node, float]]], starts: Iterable[_Node]
) -> Iterator[tuple[_Node, float]]:
    """Yield each node with its least distance from a start. `steps` lists a node's neighbours, each with its length."""
    heap, seen = sorted((0.0, node) for node in starts), set()
    while heap:
        distance, here = heappop(heap)
        if here not in seen:
            seen.add(here)
            yield here, distance
            for there, length in steps(here):
                if there not in seen:
                    heappush(heap, (distance + length, there))
