"""Whether a reopening starts from the old targets.

It sees another window, and so estimates other variances. They must not move a level that no input has changed.
"""

from collections import Counter
from collections.abc import Mapping

from estimation.denton import MET
from estimation.level.history import InForce
from estimation.level.intake import Intake
from estimation.level.shares import Share

# A standard error that has changed by this factor is taken to come from other responses, not from another window.
OTHER_PRECISION = 2


def as_weighed_before(shares: list[tuple[str, Share]], intakes: Mapping[str, Intake]) -> list[InForce]:
    """Each share as it was, if the benchmarks up to these are the same, and so are the domains that share them."""
    last_month = max(share.benchmark.span.end for _, share in shares)
    counts = Counter(share.benchmark for _, share in shares)
    earlier = []
    for name, share in shares:
        intake = intakes[name]
        if any(one.span.start <= last_month for one in intake.open.keys() ^ intake.reopened.keys()):
            return []
        old = intake.reopened[share.benchmark]
        if old.shared_by != counts[share.benchmark]:
            return []
        earlier.append(old)
    return earlier


def still_holds(old: InForce, prior: float, prior_error: float, new_target: float) -> bool:
    """The survey's sum and its error are much as they were. Where they were not recorded, the target alone can tell."""
    rounding = MET * abs(prior)
    if old.prior is None:
        return abs(new_target - old.target) <= old.benchmark.std_error + rounding
    smaller, larger = sorted((prior_error, old.prior_error))
    return abs(prior - old.prior) <= prior_error + rounding and larger <= OTHER_PRECISION * smaller + rounding
