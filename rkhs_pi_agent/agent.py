"""The public face of the package."""

import io
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import fields, replace
from time import monotonic
from typing import Any, Literal, Self, Unpack

import numpy as np
from gymnasium import Space
from numpy.typing import ArrayLike
from tqdm.auto import tqdm

from rkhs_pi_agent import storage
from rkhs_pi_agent.comparison.on_model import compare_on_model
from rkhs_pi_agent.comparison.on_plant import compare_on_plant
from rkhs_pi_agent.comparison.report import Comparison
from rkhs_pi_agent.comparison.trajectory import Contender
from rkhs_pi_agent.control.baseline import check_baseline
from rkhs_pi_agent.data.buffer import Buffer
from rkhs_pi_agent.data.normalization import Normalization
from rkhs_pi_agent.data.problem import DECLARABLE, Problem
from rkhs_pi_agent.data.requirements import REQUIREMENTS
from rkhs_pi_agent.data.spaces import Spaces
from rkhs_pi_agent.diagnosis.findings import Diagnosis
from rkhs_pi_agent.diagnosis.held_out import check_enough
from rkhs_pi_agent.export import ExportReport, export_policy
from rkhs_pi_agent.interop import arrays, datasets
from rkhs_pi_agent.interop.declarations import Declarations, declarations_of
from rkhs_pi_agent.interop.environments import Environment, as_environment, count_of, spaces_of
from rkhs_pi_agent.interop.wrappers import find_vec_normalize
from rkhs_pi_agent.model.finite_horizon.costs import GivenCost, missing_cost
from rkhs_pi_agent.model.finite_horizon.skill import SkillSpace
from rkhs_pi_agent.numerics.arrays import Array, CostFunction
from rkhs_pi_agent.sb3.constructor import Constructor
from rkhs_pi_agent.sb3.members import NetworkSettings, SB3Members, check_policy
from rkhs_pi_agent.sb3.memory import Memory, check_not_anothers
from rkhs_pi_agent.sb3.reporting import PlainLogger, as_callback, needs_sb3
from rkhs_pi_agent.sb3.vec_normalize import normalization_of, warn_of_scaling
from rkhs_pi_agent.settings import Settings, number, thread_count, whole_number
from rkhs_pi_agent.solvers.discounted.sampling import sampling
from rkhs_pi_agent.storage import replay_files
from rkhs_pi_agent.training import checks, retargeting
from rkhs_pi_agent.training.background import Background, prepare_to_act
from rkhs_pi_agent.training.learner import Learner
from rkhs_pi_agent.training.logged_value import solve_as_logged
from rkhs_pi_agent.training.own_loop import OwnLoop
from rkhs_pi_agent.tuning import TUNING, Tuning

SB3_LOAD_KEYWORDS = ("custom_objects", "device", "force_reset", "print_system_info", "seed")
STALE = 0.02  # while learning, predict() solves again once the data has grown by this share


class RKHSPI(SB3Members):
    """Path integral control by kernel embedding, with the interface of a Stable-Baselines3 algorithm.

    Args:
        policy: "MlpPolicy" or "MultiInputPolicy", accepted so that SB3 scripts run; it has no effect.
        env: An environment, a vector of them, or an id. Without one, give the two spaces.
        seed: Fixes the exploration, the episodes' seeds and the fits.
        cost: `cost(states, step)`, to use in place of the state cost that rewards would teach.
        dt: The time step, by which `control_cost` is multiplied.
        horizon: The steps in an episode, if the cost depends on time. Without one the problem is discounted.
        control_cost: H, if the reward includes -½ aᵀHa dt: a number, a diagonal or a matrix.
        time_index: The observation's entry that holds the time. These four default to the environment's
            `control_problem`.
        observation_space: With `action_space`, in place of `env`.
        action_space: A Box of floats, bounded by the actuator's true limits; or Discrete, MultiDiscrete or MultiBinary.
        verbose: 1 prints the log.
        tensorboard_log: A folder for TensorBoard's log.
        device: Has no effect: the agent runs on the CPU.
        stats_window_size: The episodes that the log averages over; None is all.
        estimator: What is regressed: -λ log Ψ̄, or with "linear" Ψ̄ itself, as in the paper.
        gamma: The discount, where there is no horizon. By default it follows the episodes' length.
        rank: The landmarks of Ψ̄. By default it follows the problem's size.
        buffer_size: The most transitions that are kept.
        exploration: Around an optimistic plan, or with "passive" around zero action.
        exploration_std: The exploration noise, as a share of half the action's range, or a random option's chance.
        weights: "none" turns the importance weights off; "printed" is the paper's form, for estimator="linear".
        operator: The estimate of the transition operator. This and the next five apply to estimator="linear".
        bandwidth: The kernel's length scale, or how to choose it: "held-out" or "median".
        act_by: A one-step look-ahead, or with "gradient" the paper's λ∇Ψ̄/Ψ̄.
        phi: How Φ is learned from rewards.
        fallback: Whether a Laplace approximation stands in for Ψ̄ far from the samples.
        mirror: Whether each transition's antithetic twin is added.
        history: The steps that the controller remembers. With "auto" it has memory only where that predicts better.
        track: Entries of the observation that should follow others with no steady offset: `{0: 2}` makes entry 0
            follow the set point in entry 2. Entries are indices of the flat observation, or a Dict's keys.
        limits: Bounds on entries of the observation, while learning and after: `{1: (-15, 15), 0: (None, 55)}`.
            They are kept by prediction, which is no substitute for an interlock.
        max_rate: The most that an action may move in a step, in its own unit: a number, or one for each.
        move_cost: A cost of each action's squared move. With `track`, the default comes from the data.
        baseline: Your own controller, to start from: a function from observation to action, whose `reset()`, if any, is
            called at each start; or anything with `predict`. It is not saved, and `predict` does not need it.
        authority: The most that an action may differ from the baseline's while learning, as a share of its range.
            By default it grows as predictions come true.
        n_threads: The most threads that a fit uses. Results do not depend on it, and it is not saved.
        tuning: The solver's constants, for ablations. It is not saved, and may change in any release.
        network_settings: SB3's keywords for networks, such as `learning_rate`: ignored, with a warning.
    """

    def __init__(
        self,
        policy: str | type | Environment = "MlpPolicy",
        env: Environment | str | None = None,
        *,
        seed: int | None = None,
        cost: CostFunction | None = None,
        dt: float | None = None,
        horizon: int | None = None,
        control_cost: ArrayLike | None = None,
        time_index: int | None = None,
        observation_space: Space[Any] | None = None,
        action_space: Space[Any] | None = None,
        verbose: int = 0,
        tensorboard_log: str | None = None,
        device: object = "cpu",
        stats_window_size: int | None = 100,
        estimator: Literal["log", "linear"] = Settings.estimator,
        gamma: float | None = Settings.gamma,
        rank: int | None = Settings.rank,
        buffer_size: int = Settings.buffer_size,
        exploration: Literal["optimistic", "passive"] = Settings.exploration,
        exploration_std: float | None = Settings.exploration_std,
        operator: Literal["low-rank", "two-sided", "exact", "basic"] = Settings.operator,
        weights: Literal["both", "printed", "none"] = Settings.weights,
        bandwidth: Literal["held-out", "median"] | float = "held-out",
        act_by: Literal["look-ahead", "gradient"] = Settings.act_by,
        phi: Literal["cost-model", "kernel"] = Settings.phi,
        fallback: bool = Settings.fallback,
        mirror: bool = Settings.mirror,
        history: Literal["auto"] | int = "auto",
        track: Mapping[Any, Any] | None = None,
        limits: Mapping[Any, tuple[float | None, float | None]] | None = None,
        max_rate: ArrayLike | None = None,
        move_cost: ArrayLike | None = None,
        baseline: Any = None,
        authority: float | None = None,
        n_threads: int = 1,
        tuning: Tuning = TUNING,
        **network_settings: Unpack[NetworkSettings],
    ) -> None:
        arguments = dict(locals())
        settings = Settings.from_keywords(
            {each.name: arguments[each.name] for each in fields(Settings)} | network_settings, others=arguments
        )
        given = {name: arguments[name] for name in DECLARABLE if arguments[name] is not None}
        if env is None and hasattr(policy, "step"):
            policy, env = "MlpPolicy", arguments["policy"]
        check_policy(policy)
        check_baseline(baseline)
        if authority is not None and baseline is None and not limits:
            raise ValueError("authority is measured from a baseline, or from rest under limits: pass one of those too")
        if env is not None:
            env = as_environment(env)
            spaces = spaces_of(env)
        elif observation_space is not None and action_space is not None:
            spaces = Spaces.of(observation_space, action_space)
        else:
            raise ValueError("RKHSPI needs an environment: pass env=, or both observation_space= and action_space=")
        spaces.check_true_bounds()
        declared = Declarations() if env is None else declarations_of(env, spaces, given)
        problem = Problem.declare(spaces, **declared.values | given | {name: arguments[name] for name in REQUIREMENTS})
        seed = int(np.random.default_rng().integers(2**32)) if seed is None else whole_number("seed", seed, 0, 2**53)
        learner = Learner(
            problem,
            settings,
            seed,
            Buffer(settings.buffer_size),
            cost=None if cost is None else GivenCost(cost),
            tuning=tuning,
            baseline=baseline,
            n_threads=thread_count(n_threads),
        )
        self._cost = cost
        self._begin(learner, verbose, tensorboard_log, stats_window_size)
        self.env, self.n_envs = env, count_of(env)
        self._declarations = replace(declared, unverified=declared.unverified - given.keys())

    def _begin(self, learner: Learner, verbose: int, tensorboard_log: str | None, window: int | None = 100) -> None:
        super()._begin(learner, verbose, tensorboard_log, window)
        self._spaces = learner.problem.spaces
        self._memory = Memory()
        self._declarations = Declarations()
        self._normalization: Normalization | None = None  # a file's, while there is no VecNormalize to read it from
        self._skill: SkillSpace | None = None
        self._own_loop: OwnLoop | None = None
        self._last_read: Array | None = None
        self._as_logged: Learner | None = None
        self._learning = False
        self._solve_after: float = np.inf
        self._background = Background(learner)
        if learner.problem.horizon is None:
            prepare_to_act()

    # Learning

    def learn(
        self,
        total_timesteps: int,
        callback: Any = None,
        log_interval: int | None = 4,
        tb_log_name: str = "RKHSPI",
        reset_num_timesteps: bool = True,
        progress_bar: bool = False,
    ) -> Self:
        """Take `total_timesteps` more steps, refitting on the way, then solve. The buffer is always kept."""
        steps = whole_number("total_timesteps", total_timesteps, 0, 10**12)
        if self.env is None:
            raise ValueError("learn() needs an environment: pass env= to load(), call set_env(), or use observe()")
        if self._learner.cost:
            self._learner.cost.check_present()
        if self._normalization and self._learner.solution and not find_vec_normalize(self.env):
            warn_of_scaling("learn() steps an environment without VecNormalize", normalised=False, now=True)
        self._normalization = None
        self._drop_background()
        self._setup_learn(steps, callback, tb_log_name, reset_num_timesteps)
        env = self.get_env() if needs_sb3(callback) else self.env
        callback = as_callback(callback, self)
        arguments = {"log_interval": log_interval, "tb_log_name": tb_log_name, "progress_bar": progress_bar}
        arguments |= {"total_timesteps": self._total_timesteps, "reset_num_timesteps": reset_num_timesteps}
        members = {"self": self, "callback": callback, "env": env, "replay_buffer": self.replay_buffer}

        callback.on_training_start(arguments | members, {})
        with tqdm(total=steps, disable=not progress_bar, unit="step") as bar:
            try:
                self._solve_after, self._learning, self._own_loop = self._learner.seen, True, None
                self._collect(callback, log_interval, bar, self._verified)
            finally:
                self._solve_after, self._learning = 0, False  # if anything fails, the next predict() tries
                self._learner.on_trial = None
            if len(self._learner.buffer):
                checks.warn_of_loose_bounds(self._learner)
                explored = np.isfinite(self._learner.buffer.transitions.action_stds).all()
                if explored or checks.can_teach(self._learner):
                    self._verified().solve()
                    self._solve_after = np.inf
                    self._log_verdict(log_interval)
                    checks.warn_of_findings(self._learner, diagnose=True)
            self._solve_after = np.inf
        callback.on_training_end()
        return self

    def _verified(self) -> Learner:
        checks.drop_untrue_declarations(self._learner, self._declarations)
        return self._learner

    def observe(
        self,
        observations: Any,
        actions: Any,
        rewards: Any,
        next_observations: Any,
        terminated: Any = False,
        truncated: Any = False,
        *,
        action_means: Any = None,
        action_stds: Any = None,
        action_probabilities: Any = None,
    ) -> Self:
        """Buffer one transition or a batch, in the environment's units. `rewards` may be None if unknown."""
        columns = observations, actions, rewards, next_observations, terminated, truncated, action_means, action_stds
        batch = arrays.from_arrays(self._spaces, *columns, action_probabilities)
        arrays.check_not_overwritten(observations, next_observations, batch, self._last_read)
        self._loop().observe(batch)
        return self

    def observe_dataset(self, dataset: Any) -> Self:
        """Buffer a Minari dataset (or its id), or a Stable-Baselines3 replay buffer."""
        self._learner.extend(datasets.from_dataset(self._spaces, dataset))
        return self

    def _loop(self) -> OwnLoop:
        self._own_loop = self._own_loop or OwnLoop(self._learner, self._rng)
        return self._own_loop

    def refit(self, background: bool = False) -> Self:
        """Estimate everything again from the buffer, for `predict` and `explore`.

        If the transitions cannot show what the actions do, it warns with the cause, and the policy stays as it was.
        With `background` it returns at once, and another process fits. The new controller takes over, and any warning
        is given, at the first `explore` or `predict` after that. If the fit fails, the last good controller stays.
        """
        if background:
            if self._learning:
                raise ValueError("learn() refits by itself: use background=True in a loop of explore() and observe()")
            if self._learner.cost:
                self._learner.cost.check_present()
            self._take_over()
            self._background.request(self._declarations)
            self._solve_after = np.inf
        else:
            self._drop_background()
            self._log_refit(checks.checked_refit(self._learner, self._declarations), self._learner.violations)
        return self

    @property
    def refit_pending(self) -> bool:
        """Whether a background refit has yet to finish. One that has finished takes over first."""
        self._take_over()
        return self._background.is_pending

    def wait_for_refit(self, timeout: float | None = None) -> bool:
        """Wait until no background refit is pending, or for `timeout` seconds. Returns whether none is."""
        deadline = None if timeout is None else monotonic() + number("timeout", timeout, 0, 1e6)
        while self._background.is_pending and self._background.wait(deadline):
            self._take_over()
        return not self._background.is_pending

    def _take_over(self, stacklevel: int = 3) -> None:
        if outcome := self._background.take_over():
            if outcome.violations is not None:
                self._log_refit(outcome.fits is not None, outcome.violations)
            for message, category in outcome.warnings:
                warnings.warn(message, category, stacklevel=stacklevel)

    def _drop_background(self) -> None:
        self._take_over(stacklevel=4)
        self._background.cancel()

    def retarget(
        self,
        cost: CostFunction | None = None,
        *,
        env: Environment | str | None = None,
        demonstrations: Sequence[Any] | None = None,
    ) -> Self:
        """A new agent for another task under the same dynamics. This one is left as it was.

        With `cost`, it is solved at once from the buffered transitions; `demonstrations`, each a sequence
        of observations, add the cost of the skill that they share. With `env` alone, it keeps the
        dynamics, and its `learn` finds the new cost.
        """
        if cost is None and (env is None or demonstrations is not None):
            raise ValueError("retarget needs the new task: pass cost, or env= alone to learn it from rewards")
        self._catch_up()
        declared = None
        if env is not None:
            env = as_environment(env)
            self._spaces.check_same(spaces_of(env))
            declared = declarations_of(env, self._spaces).for_problem(self._learner.problem)
        learner, skill = retargeting.retargeted(self._learner, cost, declared, demonstrations)
        other = object.__new__(type(self))
        other._begin(learner, self.verbose, self.tensorboard_log)
        other._normalization, other._skill, other._cost = self._current_normalization(), skill, cost
        if env is not None:
            other.set_env(env)
        return other

    # Acting

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Array, Any]:
        """The best action for one observation or a batch. Discrete actions are drawn, unless `deterministic`.

        As with TD3, a continuous action is the same for either `deterministic`.

        A controller with memory returns it as the state: pass that back, with `episode_start` true after a reset.
        Otherwise the agent keeps the memory itself. A controller without memory is a pure function.
        """
        rows, batched = self._read(observation)
        controller = self._learner.controller
        if controller.policy is None and not self._learning:
            warnings.warn(
                "the agent has no policy yet, so predict() gives the passive action: "
                "call learn(), or refit() after observe()",
                stacklevel=2,
            )
        if self._spaces.choices and not deterministic:
            controller = replace(controller, policy=sampling(controller.policy, self._sampling_rng))
        if controller.has_memory and len(rows):
            if self._own_loop and (history := self._own_loop.history_before(rows)):
                self._memory.resume(history)
            scaled, state = self._memory.step(self._learner, controller, rows, state, episode_start)
        else:
            check_not_anothers(self._learner, state)
            scaled = controller.act(rows)
        actions = self._spaces.to_env(scaled)
        if self._spaces.action.kind == "MultiBinary":
            actions = actions.astype(np.float32)  # as PPO returns them
        return actions if batched else actions[0], state

    def explore(self, observation: Any) -> Array:
        """The action that `learn` would take for one observation: for a loop of your own around `observe`."""
        rows, batched = self._read(observation)
        if batched:
            raise ValueError("explore() takes one observation at a time, not a batch")
        return self._loop().explore(rows)[0]

    def log_psi(self, observation: Any, state: Any = None) -> Array:
        """log Ψ̄, one value for each observation. Times -`temperature`, it is the cost to go.

        With memory, `state` is what `predict` returned for this observation or for the one before. By default it is
        the agent's own if this is the latest observation that it acted on, and otherwise that of an episode's start.
        """
        rows, batched = self._read(observation)
        controller = self._valued().controller
        if controller.policy is None:
            raise ValueError("the agent has no estimate of Ψ yet: call learn(), or observe() and refit()")
        states = controller.problem.states(rows)
        if controller.filter and len(rows):
            states = controller.states(self._memory.recall(self._valued(), rows, state))
        values = controller.log_psi(states, rows) if len(rows) else np.zeros(0)
        return values if batched else values[0]

    @property
    def temperature(self) -> float:
        """The λ of `log_psi`; NaN before the first fit."""
        self._catch_up()
        solution = self._valued().solution
        return solution.policy.temperature if solution else np.nan

    def _valued(self) -> Learner:
        """The learner whose Ψ̄ counts: without a policy, there may still be that of the logged controller."""
        learner = self._learner
        if learner.solution or not len(learner.buffer):
            return learner
        if self._as_logged is None or self._as_logged.seen != learner.seen:
            self._as_logged = solve_as_logged(learner)
        return self._as_logged or learner

    @property
    def gamma(self) -> float:
        """The discount of `log_psi`: 1 with a horizon, and NaN while it is yet to be chosen from the data."""
        if "gamma" in vars(self):
            return vars(self)["gamma"]
        self._catch_up()
        return self._learner.solution.discount if self._learner.solution else self._learner.discount()

    @gamma.setter
    def gamma(self, value: Any) -> None:
        """A subclass may keep its own argument under this name."""
        if "_learner" in vars(self) and value != self._learner.settings.gamma:
            warnings.warn("assigning gamma leaves the discount as it was: pass gamma= to RKHSPI or load", stacklevel=2)
        vars(self)["gamma"] = value

    def diagnose(self) -> Diagnosis:
        """Test the method's assumptions on held-out transitions. Print the result for advice."""
        check_enough(self._learner.sample())
        return self._verified().diagnose()

    def compare(
        self,
        other: Any = None,
        env: Environment | str | None = None,
        *,
        on_model: bool = False,
        episodes: int = 10,
        steps: int | None = None,
        seed: int = 0,
    ) -> Comparison:
        """The return, error, offset, moves and excess over limits of this controller and another. Print the result.

        `other` is anything that `baseline=` takes, and by default the baseline. Both are run on the same `episodes` of
        `env`, or of the agent's own, which are cut after `steps` and not buffered. Without an environment, or with
        `on_model`, both are simulated on models of the buffer, and the intervals include the models' error.
        """
        self._catch_up()
        learner, other = self._learner, self._learner.baseline if other is None else other
        if other is None:
            raise ValueError("this agent has no baseline, so compare() needs the other controller: pass it")
        if learner.solution is None:
            raise ValueError("the agent has no controller to compare yet: call learn(), or observe() and refit()")
        if on_model and env is not None:
            raise ValueError("on_model=True runs no environment: leave out one of the two")
        contenders = Contender(learner.controller, self._spaces), Contender.of(other, self._spaces)
        steps = None if steps is None else whole_number("steps", steps, 1, 10**9)
        plan = whole_number("episodes", episodes, 2, 10**9), steps, whole_number("seed", seed, 0, 2**53)
        env = self.env if env is None else as_environment(env)
        if on_model or env is None:
            return compare_on_model(learner.snapshot(), contenders, *plan)
        self._spaces.check_same(spaces_of(env))
        return compare_on_plant(learner.problem, contenders, env, *plan)

    def _read(self, observation: Any) -> tuple[Array, bool]:
        rows, batched = self._spaces.flatten(observation)
        self._last_read = rows
        self._catch_up()
        normalization = self._current_normalization()
        return normalization.undo(rows) if normalization else rows, batched

    def _catch_up(self) -> None:
        """Take over a background refit. Solve if `learn` is under way, or was interrupted, and has gathered enough."""
        self._take_over(stacklevel=5)
        learner = self._learner
        if learner.seen > self._solve_after:
            self._solve_after = (1 + STALE) * learner.seen if self._learning else np.inf
            try:
                self._verified().preview()
            except Exception as error:
                warnings.warn(f"the refit failed, so the last good policy stays: {error}", stacklevel=3)

    def _current_normalization(self) -> Normalization | None:
        live = self.get_vec_normalize_env()
        return normalization_of(live, self._spaces) if live else self._normalization

    # Files

    def save(
        self, path: storage.Location, exclude: Iterable[str] | None = None, include: Iterable[str] | None = None
    ) -> None:
        """Write the policy, the buffer and the random state to one zip, atomically and without pickle.

        Stable-Baselines3's `exclude` and `include` have no effect: a file never holds the environment or the logger.
        """
        self._catch_up()
        storage.save(self._snapshot(), path)

    def save_replay_buffer(self, path: storage.Location) -> None:
        """Write the transitions alone, without pickle. `save` writes them too."""
        replay_files.save(self._snapshot(), path)

    def load_replay_buffer(self, path: storage.Location, truncate_last_traj: bool = True) -> None:
        """Buffer those transitions of a file from `save_replay_buffer` or `save` that the agent does not hold."""
        self._learner.extend(replay_files.new_transitions(path, self._learner))

    def __getstate__(self) -> dict[str, Any]:
        """The agent as `save` writes it, so that a pickle names no internal class. A copy begins a new episode."""
        self.save(file := io.BytesIO())
        given = {"cost": self._cost, "baseline": self._learner.baseline, "n_threads": self._learner.n_threads}
        return {"file": file.getvalue(), "given": given, "members": self._plain_members()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(RKHSPI.load(io.BytesIO(state["file"]), **state["given"])), **state["members"])
        self.logger = state["members"].get("logger", PlainLogger(self.verbose))

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        other = memo[id(self)] = object.__new__(type(self))
        vars(other).update(deepcopy(self._copied_members(), memo))
        return other

    def _snapshot(self) -> storage.Snapshot:
        state = self._rng.bit_generator.state
        return storage.Snapshot(self._learner, self.num_timesteps, state, self._current_normalization(), self._skill)

    @Constructor
    def load(
        cls: Any,
        path: storage.Location,
        env: Environment | str | None = None,
        *,
        cost: CostFunction | None = None,
        baseline: Any = None,
        n_threads: int = 1,
        verbose: int = 0,
        tensorboard_log: str | None = None,
        **changes: Any,
    ) -> "RKHSPI":
        """Read an agent. To learn further it needs `env`, and any `cost` or `baseline` again.

        `changes` are settings or declarations to use instead; the agent is then solved again from its
        buffer. Stable-Baselines3's own keywords, such as `device` and `custom_objects`, have no effect.
        """
        snapshot = storage.load(path)
        learner = snapshot.learner
        if learner.cost:
            learner.cost = GivenCost(missing_cost) if cost is None else retargeting.with_skill(cost, snapshot.skill)
        elif cost is not None:
            raise ValueError(
                "this agent learned its cost from rewards: for another cost, use load(path).retarget(cost)"
            )
        check_baseline(baseline)
        learner.n_threads = thread_count(n_threads)
        learner.baseline, window = baseline, changes.pop("stats_window_size", 100)
        if changes := {name: value for name, value in changes.items() if name not in SB3_LOAD_KEYWORDS}:
            learner = retargeting.reconfigure(learner, changes)
        agent: RKHSPI = object.__new__(cls)
        agent._begin(learner, verbose, tensorboard_log, window)
        agent._skill, agent._cost = snapshot.skill, cost
        agent._rng.bit_generator.state = snapshot.random_state
        agent.num_timesteps, agent._normalization = snapshot.num_timesteps, snapshot.normalization
        if env is not None:
            agent.set_env(env)
        return agent

    def export(
        self,
        path: str | os.PathLike[str],
        *,
        observation_names: Sequence[str] | None = None,
        action_names: Sequence[str] | None = None,
        findings: Sequence[str] = (),
        period: float | None = None,
    ) -> ExportReport:
        """Write the controller as NAME.onnx, or as NAME.c with NAME.h, after checking it on the buffer's episodes.

        The names, one for each entry, go into the header or the metadata. Print the result for the check's outcome.
        `findings` are reasons not to trust the controller, which the files and the result repeat as warnings. They
        also state any `period` at which the transitions were sampled.
        """
        self._catch_up()
        normalised = self._current_normalization() is not None
        return export_policy(self._learner, path, observation_names, action_names, normalised, findings, period)

    def to_minari(self, dataset_id: str, **metadata: Any) -> Any:
        """Write the buffer as a local Minari dataset. `metadata` goes to `minari.create_dataset_from_buffers`."""
        return datasets.to_minari(self._spaces, self._learner.buffer.transitions, dataset_id, **metadata)

    def set_env(self, env: Environment | str, force_reset: bool = True) -> None:
        """Use another environment of the same task. `learn` resets it first, whatever `force_reset`."""
        env = as_environment(env)
        self._spaces.check_same(spaces_of(env))
        problem, declared = self._learner.problem, declarations_of(env, self._spaces)
        if problem.control_cost and not problem.amended(declared.for_problem(problem)).has_control_cost_of(problem):
            warnings.warn(
                "the environment declares another control cost than the agent's: for a new task, use retarget(env=)",
                stacklevel=2,
            )
        was_normalised = self._current_normalization() is not None
        self.env, self.n_envs, self._rollout = env, count_of(env), None
        self._declarations = declared.held_by(problem)
        normalised = self._current_normalization() is not None
        if normalised != was_normalised and self._learner.solution:
            warn_of_scaling("the new environment differs in its VecNormalize", normalised, now=True)
        elif normalised and not find_vec_normalize(env):
            warn_of_scaling("the agent learned under VecNormalize, which this environment lacks", True, now=False)
