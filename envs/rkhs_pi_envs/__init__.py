"""Path integral control tasks for Gymnasium. Importing this package registers them."""

from gymnasium import register

register("DoubleSlit-v0", entry_point="rkhs_pi_envs.double_slit:DoubleSlit")
register("ArmReach-v0", entry_point="rkhs_pi_envs.arm_reach:ArmReach")
register("ArmReachTorque-v0", entry_point="rkhs_pi_envs.arm_torque:ArmReachTorque")
register("ArmReachGoal-v0", entry_point="rkhs_pi_envs.arm_goal:ArmReachGoal")
