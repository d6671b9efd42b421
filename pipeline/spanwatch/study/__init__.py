"""System reliability from limit-state formulas or stated indices. docs/studies.md describes the file."""

from spanwatch.study.settings import Study
from spanwatch.study.solve import solve_study

__all__ = ["Study", "solve_study"]
