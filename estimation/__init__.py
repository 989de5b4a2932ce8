"""The statistics of panelalign: arrays in, arrays out. What this module exports is public."""

from estimation.domain.restriction_sets import Benchmark, Restriction, RestrictionSet, Sources
from estimation.flags import Flag
from estimation.joint.restriction_sets import JointRestrictionSet, JointSources
from estimation.method import EXPANSION, RATIO, REGRESSION, Estimator, Method
from estimation.papers import (
    EstimatorComparison,
    OverlapMoments,
    OverlapPlan,
    RotationDesign,
    ScalarEstimate,
    SimpleRotationDesign,
    aitken_change,
    align_change,
    align_change_with_auxiliaries,
    align_growth,
    align_quarters_and_semesters,
    compare_change,
    compare_growth,
    coordination_gain,
    difference_variance,
    estimate_common_difference,
    estimate_difference,
    estimate_quotient,
    plan_overlap,
    regression_mean,
)
from estimation.period import Period
from estimation.restriction import (
    ContradictionError,
    ConvergenceError,
    RestrictedEstimate,
    restrict,
    restrict_nonlinear,
)
from estimation.survey.estimate import SurveyEstimate, estimate_survey
from estimation.survey.outliers import winsorise
from estimation.survey.panel import Panel

__all__ = [
    "EXPANSION",
    "RATIO",
    "REGRESSION",
    "Benchmark",
    "ContradictionError",
    "ConvergenceError",
    "Estimator",
    "EstimatorComparison",
    "Flag",
    "JointRestrictionSet",
    "JointSources",
    "Method",
    "OverlapMoments",
    "OverlapPlan",
    "Panel",
    "Period",
    "RestrictedEstimate",
    "Restriction",
    "RestrictionSet",
    "RotationDesign",
    "ScalarEstimate",
    "SimpleRotationDesign",
    "Sources",
    "SurveyEstimate",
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
    "estimate_survey",
    "plan_overlap",
    "regression_mean",
    "restrict",
    "restrict_nonlinear",
    "winsorise",
]
