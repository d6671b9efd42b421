"""The answer of `assess` and `study`: a system's exact probability of failure, with the published rules beside it.

    Problem ─▶ evaluate ─▶ Assessment

`spanwatch_workers.assessment.present` prints an Assessment as tables or JSON, and writes it as a page.
"""

from spanwatch.assessment.evaluate import evaluate
from spanwatch.assessment.problem import Loads, Problem
from spanwatch.assessment.record import Assessment
from spanwatch.vines import Edge

__all__ = ["Assessment", "Edge", "Loads", "Problem", "evaluate"]
