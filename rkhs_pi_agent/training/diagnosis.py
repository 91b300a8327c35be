"""A released name of `diagnosis.findings`."""

from rkhs_pi_agent.diagnosis.findings import Diagnosis, DiagnosisWarning

__all__ = ["Diagnosis", "DiagnosisWarning"]
