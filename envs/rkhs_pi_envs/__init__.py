"""Path integral control tasks and set-point plants for Gymnasium. Importing this package registers them."""

from gymnasium import register

register("DoubleSlit-v0", entry_point="rkhs_pi_envs.double_slit:DoubleSlit")
register("ArmReach-v0", entry_point="rkhs_pi_envs.arm_reach:ArmReach")
register("ArmReachTorque-v0", entry_point="rkhs_pi_envs.arm_torque:ArmReachTorque")
register("ArmReachGoal-v0", entry_point="rkhs_pi_envs.arm_goal:ArmReachGoal")
register("TwoHeaters-v0", entry_point="rkhs_pi_envs.plants:TwoHeaters")
register("Reactor-v0", entry_point="rkhs_pi_envs.plants:Reactor")
register("FourTanks-v0", entry_point="rkhs_pi_envs.plants:FourTanks")
register("Motor-v0", entry_point="rkhs_pi_envs.plants:Motor")
register("Exchanger-v0", entry_point="rkhs_pi_envs.plants:Exchanger")
