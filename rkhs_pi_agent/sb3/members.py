"""The members of a Stable-Baselines3 algorithm that scripts, callbacks and tools rely on."""

import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, TypedDict

import gymnasium as gym
import numpy as np

from rkhs_pi_agent.extras import require
from rkhs_pi_agent.interop.wrappers import find_vec_normalize
from rkhs_pi_agent.sb3.replay_buffer import ReplayBufferView
from rkhs_pi_agent.sb3.reporting import PlainLogger, needs_sb3, record_fit, record_verdict
from rkhs_pi_agent.sb3.vec_normalize import as_normalised
from rkhs_pi_agent.settings import NETWORK_SETTINGS, whole_number
from rkhs_pi_agent.training.learner import Learner
from rkhs_pi_agent.training.rollout import Episode, Rollout
from rkhs_pi_agent.training.trials import Timetable

# What to use in place of each member that has no meaning without a network.
ALTERNATIVES = {
    name: advice
    for names, advice in (
        (
            "policy policy_class actor actor_target",
            "the agent is its own policy: call predict(), or pass the agent itself; save() stores it",
        ),
        ("critic critic_target q_net", "the cost to go is -temperature * log_psi(observation)"),
        ("get_parameters set_parameters", "use save() and RKHSPI.load(), or copy.deepcopy(agent)"),
        ("train _n_updates", "refit() fits everything again from the buffer"),
        ("collect_rollouts", "use learn(), or explore() and observe() in a loop of your own"),
        ("rollout_buffer", "the transitions are in replay_buffer"),
        ("action_noise use_sde", "set exploration_std= in the constructor"),
        ("ent_coef log_ent_coef ent_coef_tensor ent_coef_optimizer target_entropy", "the nearest is temperature"),
        ("lr_schedule", "each fit sets its own rates, so remove this use"),
    )
    for name in names.split()
}


class NetworkSettings(TypedDict, total=False):
    """Stable-Baselines3's keywords for training networks. `RKHSPI` accepts them, and warns that it ignores them."""

    action_noise: object
    batch_size: object
    clip_range: object
    clip_range_vf: object
    ent_coef: object
    gae_lambda: object
    gradient_steps: object
    learning_rate: object
    learning_starts: object
    max_grad_norm: object
    n_epochs: object
    n_steps: object
    normalize_advantage: object
    optimize_memory_usage: object
    policy_delay: object
    policy_kwargs: object
    replay_buffer_class: object
    replay_buffer_kwargs: object
    sde_sample_freq: object
    target_entropy: object
    target_kl: object
    target_noise_clip: object
    target_policy_noise: object
    target_update_interval: object
    tau: object
    train_freq: object
    use_sde: object
    use_sde_at_warmup: object
    vf_coef: object


def check_policy(policy: Any) -> None:
    """Accepts the names and classes of Stable-Baselines3's policies for vectors."""
    name = policy.__name__ if isinstance(policy, type) else policy
    if name not in ("MlpPolicy", "MultiInputPolicy", "SACPolicy", "TD3Policy", "ActorCriticPolicy"):
        raise ValueError(f"RKHSPI has no network, so policy can only be 'MlpPolicy', got {policy!r}: pass env=")


class SB3Members:
    """The base of `RKHSPI`: counters, episode statistics and the logger, under Stable-Baselines3's names."""

    device: Any = "cpu"

    def _begin(self, learner: Learner, verbose: int, tensorboard_log: str | None, window: int | None) -> None:
        window = None if window is None else whole_number("stats_window_size", window, 0, 10**9)
        self.verbose, self.tensorboard_log, self.num_timesteps = verbose, tensorboard_log, 0
        self.observation_space = learner.problem.spaces.observation_space()
        self.action_space = learner.problem.spaces.action.space()
        self.seed, self.buffer_size = learner.seed, learner.settings.buffer_size
        self.env: Any = None
        self.n_envs = 1
        self.logger: Any = PlainLogger(verbose)
        self.ep_info_buffer: deque[dict[str, Any]] = deque(maxlen=window)
        self.ep_success_buffer: deque[bool] = deque(maxlen=window)
        self.start_time = time.time_ns()
        self._episode_num = self._total_timesteps = self._num_timesteps_at_start = 0
        self._learner = learner
        self._rng = np.random.default_rng([learner.seed, learner.seen])
        self._sampling_rng = np.random.default_rng(learner.seed)  # its own, so that predicting changes no learning
        self._rollout: Rollout | None = None
        self._vec_env: Any = None
        self._logger_is_custom = False

    @property
    def replay_buffer(self) -> ReplayBufferView:
        """A read-only view of the transitions."""
        return vars(self).get("replay_buffer", ReplayBufferView(self._learner.buffer, self._learner.problem.spaces))

    @replay_buffer.setter
    def replay_buffer(self, value: Any) -> None:
        warnings.warn("RKHSPI does not learn from an assigned replay_buffer: use observe_dataset(buffer)", stacklevel=2)
        vars(self)["replay_buffer"] = value

    def get_env(self) -> Any:
        """The environment, as a Stable-Baselines3 VecEnv if it is a single one."""
        if not isinstance(self.env, gym.Env):
            return self.env
        if self._vec_env is None or self._vec_env.envs[0] is not self.env:
            self._vec_env = require("stable_baselines3.common.vec_env", "sb3").DummyVecEnv([lambda: self.env])
        return self._vec_env

    def get_vec_normalize_env(self) -> Any:
        return find_vec_normalize(self.env)

    def set_random_seed(self, seed: int | None = None) -> None:
        """Seed the exploration, the fits, later episodes and `action_space`. Global generators are left alone."""
        if seed is not None:
            self.seed = self._learner.seed = whole_number("seed", seed, 0, 2**53)
            self._rng.bit_generator.state = np.random.default_rng([self.seed, self._learner.seen]).bit_generator.state
            self._sampling_rng = np.random.default_rng(self.seed)
            self.action_space.seed(self.seed)

    def set_logger(self, logger: Any) -> None:
        self.logger, self._logger_is_custom = logger, True

    def dump_logs(self) -> None:
        record, seconds = self.logger.record, max(time.time_ns() - self.start_time, 1) / 1e9
        if self.ep_info_buffer:
            record("rollout/ep_rew_mean", float(np.mean([episode["r"] for episode in self.ep_info_buffer])))
            record("rollout/ep_len_mean", float(np.mean([episode["l"] for episode in self.ep_info_buffer])))
        if self.ep_success_buffer:
            record("rollout/success_rate", float(np.mean(self.ep_success_buffer)))
        self._record_limits()
        record("time/episodes", self._episode_num, exclude="tensorboard")
        record("time/fps", int((self.num_timesteps - self._num_timesteps_at_start) / seconds))
        record("time/time_elapsed", int(seconds), exclude="tensorboard")
        record("time/total_timesteps", self.num_timesteps, exclude="tensorboard")
        self.logger.dump(step=self.num_timesteps)

    @property
    def _current_progress_remaining(self) -> float:
        return 1 - self.num_timesteps / self._total_timesteps if self._total_timesteps else 1.0

    @property
    def _last_obs(self) -> Any:
        """The batch of observations that the latest actions were chosen for, as `predict` takes them."""
        if self._rollout is None or self._rollout.acted_on is None:
            return None
        return as_normalised(self._rollout.acted_on, find_vec_normalize(self.env), self._learner.problem.spaces)

    def _setup_learn(self, steps: int, callback: Any, tb_log_name: str, reset_num_timesteps: bool) -> None:
        if reset_num_timesteps:
            self.num_timesteps, self._episode_num, self._rollout = 0, 0, None
            self.ep_info_buffer.clear()
            self.ep_success_buffer.clear()
        if not self._logger_is_custom and (self.tensorboard_log or needs_sb3(callback)):
            configure = require("stable_baselines3.common.utils", "sb3").configure_logger
            self.logger = configure(self.verbose, self.tensorboard_log, tb_log_name, reset_num_timesteps)
        self.start_time = time.time_ns()
        self._num_timesteps_at_start, self._total_timesteps = self.num_timesteps, self.num_timesteps + steps

    def _collect(self, callback: Any, log_interval: int | None, bar: Any, verified: Callable[[], Learner]) -> None:
        """Step until the budget is spent. Each fit ends a rollout, as the callback counts them."""
        learner, rollout, self._rollout = self._learner, self._rollout, None
        if rollout is None or rollout.env is not self.env or rollout.is_disturbed:
            rollout = Rollout(self.env, learner, self._rng)
        self._rollout, timetable = rollout, Timetable(learner, self._total_timesteps - self.num_timesteps)
        steps = episodes = 0
        callback.on_rollout_start()
        while (remaining := self._total_timesteps - self.num_timesteps) > 0:
            if due := timetable.due(remaining, rollout.between_episodes):
                callback.on_rollout_end()
                record_fit(self.logger, verified().begin_trial() if due == "trial" else verified().refit())
                steps = episodes = 0
                callback.on_rollout_start()
            if self._rollout is not rollout:  # a callback has called set_env()
                rollout = Rollout(self.env, learner, self._rng)
            self._rollout = None  # after an error in step(), the episode cannot go on
            report = rollout.step()
            self._rollout, steps = rollout, steps + 1
            self.num_timesteps += report.steps
            bar.update(report.steps)
            callback.update_locals(report.locals | {"num_collected_steps": steps, "num_collected_episodes": episodes})
            going_on = callback.on_step()
            self._log_episodes(report.episodes, log_interval if going_on else None)
            episodes += len(report.episodes)
            if not going_on:
                break
        callback.on_rollout_end()

    def _log_verdict(self, log_interval: int | None) -> None:
        if solution := self._learner.solution:
            record_verdict(self.logger, solution.verdict)
            if log_interval:
                self.dump_logs()

    def _log_refit(self, has_fitted: bool, violations: int) -> None:
        """One row, for a refit in a user's own loop."""
        learner = self._learner
        if has_fitted and learner.exploration and learner.solution:
            record_fit(self.logger, learner.exploration)
            record_verdict(self.logger, learner.solution.verdict)
        self._record_limits(violations)
        self.logger.record("time/total_timesteps", learner.seen, exclude="tensorboard")
        self.logger.dump(step=learner.seen)

    def _record_limits(self, violations: int | None = None) -> None:
        learner = self._learner
        if learner.problem.requirements.limits and len(learner.buffer):
            self.logger.record("limits/interventions", learner.interventions)
            self.logger.record("limits/violations", learner.violations if violations is None else violations)

    def _log_episodes(self, episodes: Iterable[Episode], log_interval: int | None) -> None:
        for episode in episodes:
            self._episode_num += 1
            self.ep_info_buffer.append(episode.summary)
            if episode.success is not None:
                self.ep_success_buffer.append(episode.success)
            if log_interval and self._episode_num % log_interval == 0:
                self.dump_logs()

    def _copied_members(self) -> dict[str, Any]:
        """A copy begins a new episode, and opens its own log files."""
        state = vars(self) | {"_rollout": None, "_vec_env": None}
        if hasattr(self.logger, "output_formats"):
            state |= {"logger": PlainLogger(self.verbose), "_logger_is_custom": False}
        return state

    def _plain_members(self) -> dict[str, Any]:
        """Those that a model file lacks, and that are no objects of this package."""
        members = self._copied_members().items()
        return {
            name: value
            for name, value in members
            if not type(value).__module__.startswith("rkhs_pi_agent.")
            and name not in ("_rng", "_solve_after", "_learning")
        }

    if not TYPE_CHECKING:  # a type checker should still reject unknown members

        def __getattr__(self, name: str) -> Any:
            advice = ALTERNATIVES.get(name, "remove this use" if name in NETWORK_SETTINGS else None)
            if advice is None:
                return object.__getattribute__(self, name)
            raise AttributeError(f"RKHSPI has no {name}, unlike SB3's own algorithms: {advice}")
