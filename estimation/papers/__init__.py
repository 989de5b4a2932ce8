"""The published formulas for overlapping samples, as functions of arrays and moments. See docs/formulas.md."""

from estimation.papers.common import ScalarEstimate
from estimation.papers.extensions import align_change_with_auxiliaries, align_quarters_and_semesters, regression_mean
from estimation.papers.knottnerus import (
    EstimatorComparison,
    OverlapMoments,
    align_change,
    align_growth,
    compare_change,
    compare_growth,
)
from estimation.papers.lowerre import aitken_change
from estimation.papers.planning import OverlapPlan, plan_overlap
from estimation.papers.qualite_tille import (
    coordination_gain,
    difference_variance,
    estimate_common_difference,
    estimate_difference,
    estimate_quotient,
)
from estimation.papers.wood import RotationDesign, SimpleRotationDesign

__all__ = [
    "EstimatorComparison",
    "OverlapMoments",
    "OverlapPlan",
    "RotationDesign",
    "ScalarEstimate",
    "SimpleRotationDesign",
    "aitken_change",
    "align_change",
    "align_change_with_auxiliaries",
    "align_growth",
    "align_quarters_and_semesters",
    "compare_change",
    "compare_growth",
    "coordination_gain",
    "difference_variance",
    "estimate_common_difference",
    "estimate_difference",
    "estimate_quotient",
    "plan_overlap",
    "regression_mean",
]
