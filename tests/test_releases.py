"""What the manuals of the released versions promise. A name may be added to any of these; none may go."""

import inspect
from dataclasses import fields

import pytest

import rkhs_pi_agent
from rkhs_pi_agent import RKHSPI, linear, offline
from rkhs_pi_agent.settings import Settings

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
