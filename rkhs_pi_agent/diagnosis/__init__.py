"""Whether a result can be trusted: held-out errors, excitation, tests of declarations, and the findings in words."""
