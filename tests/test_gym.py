"""The Gymnasium environment."""

import subprocess
import sys
import warnings

import gymnasium
import pytest
from gymnasium.utils.env_checker import check_env

import edgerun
from tests.families import chains, services
from tests.stays import arriving, on_the_line


def made(config, **keywords):
    return gymnasium.make("edgerun/Online-v0", config=config, **keywords).unwrapped


def played(env, seed):
    env.reset(seed=seed)
    total, is_over = 0.0, False
    while not is_over:
        observation, reward, is_over, _, info = env.step(env.action_masks().argmax())
        total += reward
        assert observation in env.observation_space
    return total, info["run"]


def test_it_passes_gymnasiums_own_check():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(made("online", slices=12))


@pytest.mark.parametrize("config", ["online", arriving(services(1), 1, 12), arriving(chains(2), 2, 12)])
def test_the_first_valid_action_gives_the_run_of_first_fit(config):
    total, run = played(made(config, slices=12), seed=3)
    first_fit = edgerun.online(edgerun.load(config, slices=12, seed=3) if config == "online" else config, "first-fit")
    assert [own.flows for own in run.slices] == [own.flows for own in first_fit.slices] and total == run.admitted > 0


def test_the_last_action_rejects_and_energy_can_have_a_price():
    env = made(on_the_line((0, 3600), (1, 3601)), kwh_price=2)
    env.reset()
    assert env.step(1)[1] == 0 and env.step(0)[1] == pytest.approx(1 - 2 * 0.2241667)


def test_nothing_else_imports_gymnasium():
    program = (
        "import sys, edgerun; edgerun.online(edgerun.load('online', slices=3)); sys.exit('gymnasium' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
