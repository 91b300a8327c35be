"""The loop: gathering transitions, when to refit, exploration, selection and retargeting."""
