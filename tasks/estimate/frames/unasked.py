"""Strata that a survey's frame lacks, and that another survey sees without asking them for the variable."""

import numpy as np

from estimation.reconcile.partial_frames import LACKING_SHARE
from tasks.estimate.frames.listing import usual_size
from tasks.estimate.panels import DomainInput, DomainPanel


def strata_beyond(domain: DomainInput, survey: str, panels: dict[str, DomainPanel]) -> list[tuple[str, str]]:
    """Each one's name and survey. `panels` are those of the surveys that have the variable."""
    own, names = panels[survey], []
    for other in sorted(domain.responses.keys() - {survey}):
        lacking = None
        if other not in panels:
            lacking = _out_of_reach(domain, other, list(panels.values()))
        elif panels[other].not_asked:
            # Its totals give way to those of a survey that lacks nothing, so a narrower one must not pass for that.
            lacking = _out_of_reach(domain, other, [own])
            if lacking is None and usual_size(own) < (1 - LACKING_SHARE) * usual_size(panels[other]):
                lacking = panels[other].not_asked
        names += [(name, other) for name in lacking or []]
    return names


def _out_of_reach(domain: DomainInput, survey: str, panels: list[DomainPanel]) -> list[str] | None:
    """The survey's responding strata of which the panels have no unit. None where units cannot be matched."""
    if domain.frame is None:
        return None
    frame, responses = domain.frame[survey], domain.responses[survey]
    is_reached = np.isin(frame["unit"], np.concatenate([built.frame["unit"] for built in panels if built.frame]))
    if not is_reached.any():
        return None
    responding = responses["stratum"][~np.isnan(responses["value"])]
    return [domain.stratum_names[code] for code in np.setdiff1d(responding, frame["stratum"][is_reached])]
