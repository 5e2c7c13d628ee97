"""Seconds that steps take, roughly, as fitted on one machine. They share out effort, and bear on no answer."""


def labels(count: int) -> float:
    return 2.2e-6 * (count + 6)


def chain_labels(count: int, states: int) -> float:
    return 1e-4 + 9e-6 * count + 4e-6 * states


def layers(entries: int) -> float:
    return 2e-4 + 2e-9 * entries


def enumeration(steps: int, nodes: int, paths: int) -> float:
    return 2.5e-6 * steps + 3e-6 * nodes + 1.5e-5 * paths


def move(demands: int) -> float:
    return 4e-5 + 2e-5 * demands


def tabu_step(entries: int) -> float:
    return 1e-4 + 4e-9 * entries


def knapsack(items: int, rounds: int) -> float:
    return 3e-5 + rounds * (3e-5 + 4e-6 * items)


def patterns(steps: int, sizes: int) -> float:
    return steps * (1e-6 + 3e-8 * sizes)


def tables(items: int, surrogates: int) -> float:
    return items * (3e-6 + 4e-7 * surrogates)


def partial_plans(lookups: int, surrogates: int) -> float:
    return 1e-4 + lookups * (5e-9 + 1e-9 * surrogates)


def highs_lp(size: int, iterations: int) -> float:
    return 1.5e-3 + 3e-6 * size + iterations * (1e-5 + 1.5e-8 * size)


def highs_mip(size: int, iterations: int) -> float:
    return 0.01 + 5e-5 * size + iterations * (6e-5 + 1e-7 * size)


def cbc_lp(size: int, iterations: int) -> float:
    return 8e-3 + 1e-5 * size + iterations * (1e-5 + 1.5e-8 * size)


def cbc_mip(size: int, iterations: int) -> float:
    return 0.03 + 1e-4 * size + iterations * (5e-5 + 1e-7 * size)
