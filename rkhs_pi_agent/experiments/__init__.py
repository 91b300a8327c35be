"""Comparisons, references, figures and command lines. The agent never imports these."""
