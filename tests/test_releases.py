"""What the manuals of the released versions promise. A name may be added to any of these; none may go."""

import csv
import inspect
import json
import re
import shlex
import tomllib
from dataclasses import fields
from functools import reduce
from importlib import import_module
from pathlib import Path

import gymnasium as gym
import numpy as np
import onnx
import pytest
from toys import PROBES, Centre, Reach

import rkhs_pi_agent
from rkhs_pi_agent import RKHSPI, linear, offline
from rkhs_pi_agent.experiments.cli import main
from rkhs_pi_agent.settings import Settings

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "fixtures"

RELEASED = {
    "__init__": "policy env * seed cost dt horizon control_cost time_index observation_space action_space verbose "
    "tensorboard_log device stats_window_size estimator gamma rank buffer_size exploration exploration_std operator "
    "weights bandwidth act_by phi fallback mirror network_settings",
    "learn": "total_timesteps callback log_interval tb_log_name reset_num_timesteps progress_bar",
    "predict": "observation state episode_start deterministic",
    "log_psi": "observation",
    "explore": "observation",
    "observe": "observations actions rewards next_observations terminated truncated * action_means action_stds",
    "observe_dataset": "dataset",
    "refit": "",
    "retarget": "cost * env demonstrations",
    "diagnose": "",
    "save": "path exclude include",
    "load": "path env * cost verbose tensorboard_log changes",
    "to_minari": "dataset_id * metadata",
    "set_env": "env force_reset",
    "get_env": "",
    "get_vec_normalize_env": "",
    "set_logger": "logger",
    "dump_logs": "",
    "export": "path * observation_names action_names",
    "save_replay_buffer": "path",
    "load_replay_buffer": "path truncate_last_traj",
    "set_random_seed": "seed",
}
RELEASED_OFFLINE = {
    "fit_log": "log * seed gamma rank",
    "read_log": "source * observations actions action_bounds reward target weights episode time terminated "
    "decimal date_order sheet",
}
RELEASED_LINEAR = {
    "ExactOperator": "kernel states arrivals weights * ridge printed",
    "LowRankOperator": "kernel states arrivals weights * ridge printed rank",
    "TwoSidedOperator": "kernel states arrivals weights * ridge printed rank",
    "Gaussian": "length_scales",
    "backward": "operators log_phi",
    "evaluate_at": "points operator log_phi step following",
    "held_out_bandwidth": "states arrivals weights log_phi horizon rank",
    "learn_phi": "kernel arrivals log_phis steps ridge",
    "median_bandwidth": "states",
    "passive_log_weight": "pushes means stds noise passive",
    "skill_log_weight": "states arrivals skill_log_phi before after",
    "with_fallback": "expansion states",
}
RELEASED_SETTINGS = (
    "estimator gamma rank buffer_size exploration exploration_std operator weights bandwidth act_by phi fallback mirror"
)


SIGNATURES = [
    pytest.param(owner, name, released, id=name)
    for owner, table in ((RKHSPI, RELEASED), (linear, RELEASED_LINEAR), (offline, RELEASED_OFFLINE))
    for name, released in table.items()
]


@pytest.mark.parametrize(("owner", "name", "released"), SIGNATURES)
def test_released_calls_still_bind(owner, name, released):
    by_position, _, by_keyword = (part.split() for part in released.partition("*"))
    now = [each for each in inspect.signature(getattr(owner, name)).parameters.values() if each.name != "self"]
    positional = [each.name for each in now if each.kind is each.POSITIONAL_OR_KEYWORD]
    required = {each.name for each in now if each.default is each.empty and each.kind is not each.VAR_KEYWORD}
    assert positional[: len(by_position)] == by_position
    assert set(by_keyword) <= {each.name for each in now}
    assert required <= {*by_position, *by_keyword}


def test_released_names_are_exported():
    assert "RKHSPI" in rkhs_pi_agent.__all__
    assert set(RELEASED_LINEAR) <= set(linear.__all__) and set(RELEASED_OFFLINE) <= set(offline.__all__)
    assert set(RELEASED_SETTINGS.split()) <= {field.name for field in fields(Settings)}


def missing(names, found):
    return [name for name in names.split() if name not in found]


def missing_attributes(names, owner):
    """A name may have dots."""
    return [name for name in names.split() if reduce(lambda o, n: getattr(o, n, ...), name.split("."), owner) is ...]


def key_paths(tree):
    """{"a": {"b": 1}} and {"a": [{"b": 1}]} -> {"a", "a/b"}."""
    if isinstance(tree, list):
        return {path for item in tree for path in key_paths(item)}
    items = tree.items() if isinstance(tree, dict) else ()
    return {path for key, value in items for path in (key, *(f"{key}/{rest}" for rest in key_paths(value)))}


# Imports and keywords


@pytest.mark.parametrize(
    ("module", "names"),
    [
        ("training.diagnosis", "Diagnosis DiagnosisWarning"),
        ("experiments.references.kinematics", "Kinematics"),
        ("experiments.references.slit", ""),
        ("experiments.paper.baselines", ""),
    ],
)
def test_modules_that_the_manuals_name(module, names):
    assert missing_attributes(names, import_module(f"rkhs_pi_agent.{module}")) == []


def test_extras_and_entry_points():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = "arm sb3 benchmark suite droq cluster offline tables export video all dev"
    assert missing(extras, project["optional-dependencies"]) == [] and "rkhs-pi" in project["scripts"]
    assert (ROOT / "train.py").is_file() and (ROOT / "evaluate.py").is_file()


VALUES = {
    "estimator": ["log", "linear"],
    "exploration": ["optimistic", "passive"],
    "operator": ["low-rank", "two-sided", "exact", "basic"],
    "weights": ["both", "printed", "none"],
    "bandwidth": ["held-out", "median", 0.5],
    "act_by": ["look-ahead", "gradient"],
    "phi": ["cost-model", "kernel"],
    "fallback": [True, False],
    "mirror": [True, False],
    "gamma": [None, 0.9],
    "rank": [None, 1, 2_000],
    "buffer_size": [1, 1e6],
    "exploration_std": [None, 0.1],
    "control_cost": [2, [2], [[2]]],
    "policy": ["MlpPolicy", "MultiInputPolicy"],
    "device": ["cpu", "auto", "cuda"],
    "stats_window_size": [None, 0, 100],
    "learning_rate": [3e-4],
}


@pytest.mark.filterwarnings("ignore:RKHSPI ignores")
@pytest.mark.parametrize("keyword", VALUES)
def test_released_values_are_accepted(keyword):
    for value in VALUES[keyword]:
        agent = RKHSPI(**{"env": Reach(), "estimator": "linear", keyword: value})
        assert agent.explore(PROBES[0]) in agent.action_space


SLIT = {"slits": [(1, 2)], "wall_step": 40, "target": 1, "terminal_weight": 50, "start_range": (-1, 1)}
ARM = {
    "plane": 0.5,
    "home": (0, 0.3, 0, -1.5, 0),
    "urdf": "kuka_iiwa/model.urdf",
    "joints": (1, 2, 3, 4, 6),
    "tip_link": 7,
}
TARGET = {"target": (0.6, 0.1, 0.7)}


@pytest.mark.parametrize(
    ("name", "keywords", "options", "info"),
    [
        ("DoubleSlit-v0", SLIT, {"start": 1}, ""),
        ("ArmReach-v0", ARM | TARGET, {"start": ARM["home"]}, "tip"),
        ("ArmReachTorque-v0", ARM | TARGET, {"start": ARM["home"]}, "tip"),
        ("ArmReachGoal-v0", ARM | {"reach": 0.3}, TARGET, "tip is_success"),
    ],
)
def test_environments(name, keywords, options, info):
    with gym.make(f"rkhs_pi_envs:{name}", noise=0.01, control_weight=10, **keywords) as env:
        env.reset(seed=0, options=options)
        assert missing(info, env.step(env.action_space.sample())[4]) == []
        assert missing("rgb_array human", env.metadata["render_modes"]) == []
        assert missing("dt horizon time_index control_cost", env.unwrapped.control_problem) == []


# Attributes and log keys

ATTRIBUTES = """observation_space action_space env verbose tensorboard_log num_timesteps temperature gamma n_envs seed
    device buffer_size start_time ep_info_buffer ep_success_buffer logger.record replay_buffer.size
    replay_buffer.pos replay_buffer.full replay_buffer.observations replay_buffer.next_observations
    replay_buffer.actions replay_buffer.rewards replay_buffer.dones"""
LOCALS = """self env replay_buffer new_obs actions buffer_actions rewards dones infos total_timesteps callback
    log_interval tb_log_name reset_num_timesteps progress_bar num_collected_steps num_collected_episodes"""
LOG_KEYS = """rollout/ep_rew_mean rollout/ep_len_mean time/fps time/total_timesteps time/episodes time/time_elapsed
    train/temperature"""
FIGURES = "dynamics_error cost_error non_affinity effective_sample_share"
PATH_FIGURES = "path_error predicted_return realised_return optimism"


class KeyLogger(set):
    def record(self, key, value, exclude=None):
        self.add(key)

    def dump(self, step=0):
        pass


@pytest.fixture(scope="module")
def pendulum():
    return learned(gym.make("Pendulum-v1", max_episode_steps=40), 240)


def learned(env, steps):
    """The agent, whose logger holds the keys that were logged, and its callback's last `locals`."""
    agent, seen = RKHSPI("MlpPolicy", env, seed=0, rank=32), {}
    agent.set_logger(KeyLogger())
    return agent.learn(steps, lambda locals_, _: seen.update(locals_), log_interval=1), seen


def missing_figures(names, agent):
    """Those that the diagnosis or the log lacks."""
    diagnosis = agent.diagnose()
    return [n for n in names.split() if not (np.isfinite(getattr(diagnosis, n)) and f"train/{n}" in agent.logger)]


def test_attributes_and_callback_locals(pendulum):
    agent, seen = pendulum
    assert missing_attributes(ATTRIBUTES, agent) == [] and missing(LOCALS, seen) == []
    assert missing("episode terminal_observation TimeLimit.truncated", seen["infos"][0]) == []


def test_figures_and_log_keys_without_a_horizon(pendulum):
    agent, others = pendulum[0], "progress shortfall horizons episodes hidden_state delay reward_varies changed_at"
    assert missing(LOG_KEYS, agent.logger) == [] and missing_figures(f"{FIGURES} {PATH_FIGURES}", agent) == []
    assert missing_attributes(f"{others} poor_excitation findings", agent.diagnose()) == []


def test_figures_and_log_keys_with_a_horizon():
    agent = learned(Reach(), 600)[0]
    assert missing(LOG_KEYS, agent.logger) == [] and missing_figures(FIGURES, agent) == []


class Cubic(Centre):
    def push(self, action):
        return float(4 * action[0] ** 3 - 3 * action[0])


def test_non_affinity_without_a_horizon_is_measured_and_is_no_fault(pendulum):
    diagnosis = learned(Cubic(), 200)[0].diagnose()
    assert pendulum[0].diagnose().non_affinity < 0.1 < 0.5 < diagnosis.non_affinity
    assert "not linear" not in str(diagnosis)


@pytest.mark.parametrize("name", ["gamma", "replay_buffer"])
@pytest.mark.filterwarnings("ignore:RKHSPI does not learn from an assigned")
def test_a_subclass_keeps_its_own_attributes_under_later_names(name):
    class Own(RKHSPI):
        def __init__(self, value):
            setattr(self, name, value)
            super().__init__(env=Reach(), gamma=value)
            setattr(self, name, value)

    assert getattr(Own(0.9).learn(20), name) == 0.9


@pytest.mark.parametrize("kind", ["ExactOperator", "LowRankOperator", "TwoSidedOperator"])
def test_the_papers_estimators(kind):
    states = np.linspace(-3, 3, 50)[:, None]
    operator = getattr(linear, kind)(linear.Gaussian(np.array([0.5])), states, states + 0.1)
    psi = linear.backward([operator] * 2, lambda states, arrivals, step: -(arrivals[:, 0] ** 2))[0]
    assert missing_attributes("kernel.length_scales centres states arrivals next_gram", operator) == []
    assert np.array_equal(operator.onward, operator.kernel(operator.arrivals, operator.centres))
    assert missing_attributes("alpha centres kernel log_scale unscaled", psi) == []
    assert linear.with_fallback(psi, states).log(states[25:26]) == pytest.approx(np.log(psi(states[25:26])))


# Commands

SEEDED = "--seeds 3 --jobs 2 --out runs"
COMMANDS = {
    "train": "--env X --algo sac --steps 5e3 --seed 1 --out runs --env-kwargs a=1,2 b=3 --settings gamma=0.9 "
    "--estimator linear --checkpoints 2 --resume --quiet",
    "evaluate": "a b --episodes 10 --json out.json --plots pictures --video",
    "fit": "a.csv b.csv --observations x v --actions 'Force 1' --action-bounds -5 5 --reward r --target x=0.5 "
    "--weights x=10 --episode run --time t --terminated end --decimal , --date-order day-first --sheet one "
    "--gamma 0.9 --seed 1 --out runs",
    "export": "runs --out policy.c",
    "suite": f"{SEEDED} --tasks reacher-easy PandaReach --held-out --first-seed 100 --set rank=100 --budget-scale 0.5 "
    "--sac-rate --dask address",
    "cpu-to-score": f"{SEEDED} --algos sac droq --baselines own.csv --cap 60 --tasks PandaReach --first-seed 1 "
    "--dask address",
    "benchmark": f"{SEEDED} --envs ArmReach-v0 Pendulum-v1 --algos rkhs-pi sac --steps 3e4 --dask address --draw a.csv",
    "search": f"{SEEDED} --env ArmReach-v0 --algo ppo --steps 30000 --try learning_rate=1e-3 n_epochs=30",
    "score": f"tasks layouts {SEEDED}",
    "figures": f"{SEEDED} --quick",
}


@pytest.mark.parametrize("command", COMMANDS)
def test_flags_and_their_values(command, capsys):
    words = shlex.split(COMMANDS[command])
    with pytest.raises(SystemExit, match="0"):
        main([command, *words, "--help"])  # the values before it are read, and nothing is run
    assert {word for word in words if word.startswith("--")} <= set(re.findall(r"--[\w-]+", capsys.readouterr().out))


SCORE_NAMES = """
    tasks slit arm layouts layout-0 layout-1 layout-2 layout-3 layout-4 targets target-0 target-1 target-2 target-3
    target-4 beside-sac sac-slit sac-arm sac-pendulum paper linear-oc linear-rl low-rank reuse retarget skill others
    Pendulum-v1 MountainCarContinuous-v0 InvertedPendulum-v5 Reacher-v5 IdentityEnvBox linear-quadratic torque
    arm-torque panda arm-panda cpu cpu-DoubleSlit-v0 cpu-ArmReach-v0 cpu-ArmReachTorque-v0 cpu-linear-quadratic
    cpu-Pendulum-v1 cpu-MountainCarContinuous-v0 cpu-InvertedPendulum-v5 cpu-Reacher-v5 cpu-IdentityEnvBox rescaled
    rescaled-pendulum latency latency-slit latency-arm latency-pendulum memory memory-slit memory-arm mppi mppi-slit
    mppi-arm scaling refit side-by-side ablation DoubleSlit-v0-without-nothing DoubleSlit-v0-without-weights
    DoubleSlit-v0-without-re-steering DoubleSlit-v0-without-kernel DoubleSlit-v0-without-quadratic
    DoubleSlit-v0-without-exploration ArmReach-v0-without-nothing ArmReach-v0-without-weights
    ArmReach-v0-without-re-steering ArmReach-v0-without-kernel ArmReach-v0-without-quadratic
    ArmReach-v0-without-exploration Pendulum-v1-without-nothing Pendulum-v1-without-weights
    Pendulum-v1-without-kernel Pendulum-v1-without-quadratic Pendulum-v1-without-exploration
    Pendulum-v1-without-hope Reacher-v5-without-nothing Reacher-v5-without-weights durability kills bad-files
    untuned LunarLanderContinuous-v3 Swimmer-v5 InvertedDoublePendulum-v5 printed linear-arm linear-skill weights
    weights-horizon weights-discounted random random-cartpole-balance random-cartpole-swingup
    random-cartpole-swingup_sparse random-pendulum-swingup random-acrobot-swingup random-reacher-easy
    random-ball_in_cup-catch random-finger-spin random-cheetah-run random-InvertedDoublePendulum random-LunarLander
    random-Swimmer random-HalfCheetah random-PandaReach random-point_mass-easy random-walker-stand
    random-finger-turn_easy random-Pusher random-reacher-hard random-walker-walk random-fish-swim random-Hopper fit
    fit-linear fit-million fit-tanks logs log-cartpole-swingup log-InvertedDoublePendulum log-LunarLander
    log-Swimmer log-HalfCheetah td3-bc td3-bc-cartpole-swingup td3-bc-InvertedDoublePendulum td3-bc-LunarLander
    td3-bc-Swimmer td3-bc-HalfCheetah export export-slit export-arm export-pendulum sensors cart cart-no-speed
    cart-delay cart-stacked pendulum pendulum-degrees pendulum-no-speed pendulum-stacked dirty cart-spike
    cart-sentinel cart-frozen cart-zeroed cart-reward pendulum-spike pendulum-sentinel pendulum-frozen
    pendulum-zeroed pendulum-reward
"""


def test_score_names(tmp_path, capsys):
    for name in ["no-such-name", *SCORE_NAMES.split()]:
        main(["score", name, "the-last-name", "--out", str(tmp_path)])  # the first unknown name stops it
        assert ("'the-last-name'" in capsys.readouterr().err) == (name != "no-such-name"), name


# Files

EVALUATION_KEYS = """run env algo seed steps episodes mean_return standard_error best_known_cost cost_ratio
    cost_ratio_standard_error cpu_seconds"""


def read_json(path):
    return json.loads(path.read_bytes())


def test_the_files_of_train_and_evaluate(tmp_path):
    options = "--env Pendulum-v1 --env-kwargs max_episode_steps=10 --steps 20 --checkpoints 1 --quiet"
    assert main(["train", *options.split(), "--out", str(tmp_path)]) == 0
    assert main(["evaluate", str(tmp_path), "--episodes", "2", "--json", str(tmp_path / "scores.json")]) == 0
    released = {path for path in key_paths(read_json(FIXTURES / "v2-run/run.json")) if "versions/" not in path}
    assert released | {"versions/rkhs-pi-agent"} <= key_paths(read_json(tmp_path / "run.json"))
    assert missing(EVALUATION_KEYS, read_json(tmp_path / "scores.json")[0]) == []
    assert missing("model.zip learning_curves.png", [path.name for path in tmp_path.iterdir()]) == []
    header = next(csv.reader((tmp_path / "curve.csv").read_text().splitlines()))
    assert header[:3] == ["steps", "cpu_seconds", "mean_return"]


def test_the_durable_part_of_a_model_file(pendulum, tmp_path):
    def names(path):
        with np.load(path) as file:
            paths = key_paths(json.loads(file["manifest.json"])) | set(file)
        return {name for name in paths if not name.startswith(("policy/", "warm_start"))}

    pendulum[0].save(tmp_path / "model")
    assert names(FIXTURES / "v2-pendulum.zip") <= names(tmp_path / "model.zip")


def test_a_fit_and_its_exports(tmp_path):
    with (ROOT / "examples/two_masses.csv").open() as file:
        rows = list(csv.DictReader(file))[:300]
    columns = {"observations": ["x1", "v1", "x2", "v2"], "actions": ["Force 1", "Force 2"], "episode": "run"}
    table = {name: [float(row[name]) for row in rows] for name in rows[0]}
    fitted = offline.fit_log(offline.read_log(table, **columns, action_bounds=(-5, 5), reward="reward"), rank=32)
    fitted.save(tmp_path)
    report = "report.errors report.no_change_errors report.warnings report.diagnosis report.returns.predicted"
    assert missing_attributes(f"agent.predict columns.observations columns.actions {report}", fitted) == []
    assert key_paths(read_json(FIXTURES / "v2-fit/fit.json")) <= key_paths(read_json(tmp_path / "fit.json"))
    assert missing("model.zip predictions.png", [path.name for path in tmp_path.iterdir()]) == []

    outcome = fitted.export(tmp_path / "hold.c")
    assert missing_attributes("paths checked_by checked error is_distilled returns notes", outcome) == []
    header = (tmp_path / "hold.h").read_text()
    assert "int hold_act(const float observation[HOLD_OBSERVATION_SIZE], float action[HOLD_ACTION_SIZE]);" in header
    assert "#define HOLD_OBSERVATION_SIZE 4" in header and "#define HOLD_ACTION_SIZE 2" in header

    assert main(["export", str(tmp_path), "--out", str(tmp_path / "hold.onnx")]) == 0
    model = onnx.load(tmp_path / "hold.onnx")
    assert [each.name for each in model.graph.input] == ["observation"] and model.graph.output[0].name == "action"
    metadata = {each.key: each.value for each in model.metadata_props}
    assert [json.loads(metadata[f"{end}_names"]) for end in ("observation", "action")] == list(columns.values())[:2]
