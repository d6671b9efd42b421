"""The reliability of a system of correlated failure modes."""

from spanwatch.system.normal import beta_of, log_bivariate_tail, log_pf
from spanwatch.system.solver import SystemReliability, system_reliability

__all__ = ["SystemReliability", "beta_of", "log_bivariate_tail", "log_pf", "system_reliability"]
