"""An online run as a Gymnasium environment. It needs the extra `gym`. See docs/online.md."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

from edgerun.errors import InputError
from edgerun.inputs.source import source_of
from edgerun.model.instance import Instance
from edgerun.model.judges.timeline import JOULES_A_KWH
from edgerun.model.records.ids import FlowKey
from edgerun.runs.online import Simulation, online_settings
from edgerun.solvers.budget import Budget
from edgerun.solvers.interface import Settings
from edgerun.solvers.online.state import Candidate

Observation = NDArray[np.float32]
_FOR_A_SERVER, _FOR_THE_SLICE = 5, 3


class OnlineEnv(gymnasium.Env[Observation, np.int64]):
    """Each step puts one flow, or one stage of a chain, on a server, by its index in `state.servers`.

    The last action rejects the slice, and so does any that is masked. An admitted slice earns 1, less `kwh_price` times
    the kWh that it would add over its stay if nothing else changed.
    """

    def __init__(
        self, config: Instance | Mapping[str, Any] | str | Path, slices: int | None = None, kwh_price: float = 0.0
    ) -> None:
        self._source = (
            None if isinstance(config, Instance) else source_of(config, None, logging.getLogger("edgerun").warning)
        )
        self._config, self._slices, self._kwh_price, self._has_run = config, slices, kwh_price, False
        self._waiting: list[FlowKey] = []
        self._candidates: dict[int, Candidate] = {}
        self._stage, self._added_w = 0, 0.0
        self._begin(None)
        self._sizes = len(self.state.servers), len(self.state.network.links)
        self.action_space = gymnasium.spaces.Discrete(self._sizes[0] + 1)
        shape = (_FOR_A_SERVER * self._sizes[0] + self._sizes[1] + _FOR_THE_SLICE,)
        self.observation_space = gymnasium.spaces.Box(0.0, 1.0, shape, np.float32)

    def _begin(self, seed: int | None) -> None:
        if self._source:
            instance, settings = self._source.instance(self._slices, seed), self._source.settings(self._slices, seed)
        else:
            assert isinstance(self._config, Instance)
            instance, settings = self._config.first(self._slices or len(self._config.slices)), Settings(seed=seed or 0)
        self._simulation = Simulation(instance, "gym", online_settings(instance, "gym", settings), None, Budget())
        self.state = self._simulation.state
        """What is free now, as a policy would see it."""
        self._index = {server: i for i, server in enumerate(self.state.servers)}
        self._meet_newcomer()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Begin the run of this seed. Without one, the first run has the config's, and later ones have new seeds."""
        super().reset(seed=seed)
        self._begin(int(self.np_random.integers(2**31)) if seed is None and self._has_run else seed)
        self._has_run = True
        if self._sizes != (len(self.state.servers), len(self.state.network.links)):
            raise InputError("the config draws another number of servers for each seed; name its nodes under `nodes`")
        return self._observation(), {}

    def action_masks(self) -> NDArray[np.bool_]:
        """Say which actions are valid. Rejecting always is."""
        return np.array([i in self._candidates for i in range(self._sizes[0])] + [True])

    def step(self, action: np.int64) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """After the last arrival, `info["run"]` has the checked run."""
        slice_, chosen, reward = self._simulation.newcomer, self._candidates.get(int(action)), 0.0
        if slice_ is None:
            raise gymnasium.error.ResetNeeded("the last slice has arrived; call `reset`")
        if chosen and self._stage + 1 < len(chosen.servers):
            self._stage += 1
            self._offer(self.state.candidates(chosen.flow, chosen.servers[: self._stage]))
            return self._observation(), reward, False, False, {}
        if chosen:
            self.state.place(chosen)
            self._added_w, self._waiting, self._stage = self._added_w + chosen.added_w, self._waiting[1:], 0
        if chosen and self._waiting:
            self._offer(self.state.candidates(self._waiting[0]))
        else:
            kwh = self._added_w * (slice_.stay[1] - slice_.stay[0]) / JOULES_A_KWH
            reward = 1 - self._kwh_price * kwh if self._simulation.decided() else 0.0
            self._meet_newcomer()
        is_over = self._simulation.newcomer is None
        return self._observation(), reward, is_over, False, {"run": self._simulation.result()} if is_over else {}

    def _meet_newcomer(self) -> None:
        slice_, self._stage, self._added_w = self._simulation.newcomer, 0, 0.0
        self._waiting = list(self.state.flows(slice_)) if slice_ else []
        self._offer(self.state.candidates(self._waiting[0]) if slice_ else [])

    def _offer(self, candidates: list[Candidate]) -> None:
        self._candidates = {self._index[candidate.servers[self._stage]]: candidate for candidate in candidates}

    def _observation(self) -> Observation:
        state, network, slice_, values = self.state, self.state.network, self._simulation.newcomer, list[float]()
        for i, (site, number) in enumerate(state.servers):
            cpu = network.machines[site][number].usable_cpu or 1.0
            values.append(state.free_cpu(state.servers[i]) / cpu)
            if slice_ and (found := self._candidates.get(i)):
                values += [1.0, found.cpu / cpu, _squeezed(found.added_w / 100), 2 * found.delay / slice_.deadline]
            else:
                values += [0.0] * (_FOR_A_SERVER - 1)
        values += [state.free_bandwidth(*link.ends) / (link.usable_bandwidth or 1.0) for link in network.links]
        hours, stages = ((slice_.stay[1] - slice_.stay[0]) / 3600, len(slice_.chain) or 1) if slice_ else (0.0, 1)
        values += [_squeezed(hours), _squeezed(len(self._waiting)), self._stage / stages]
        return np.clip(values, 0.0, 1.0).astype(np.float32)


def _squeezed(amount: float) -> float:
    return amount / (1 + amount)
