"""Kernel expansions with learned metrics, in compiled float32, for the discounted solver."""
