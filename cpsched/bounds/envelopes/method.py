"""Column generation for parallel machines whose times have any law.

As in `column_generation`, the rule that each job runs once is relaxed. Pricing is a shortest path
over (mean time, layer of variance). For each layer, one envelope bounds the centred completion
time of every set of jobs in it, so a path costs no more than any sequence that it stands for.
`evaluation/sums/envelopes.py` builds the envelopes.
"""

import contextlib
import math

from cpsched.evaluation.sums.terms import BOUNDED_SUMS
from cpsched.method import Method, Role, Values, Work
from cpsched.runtime.clock import Clock

_CLOSE_ENOUGH = 0.99  # of the value; the envelopes lose about the rest


def _run(work: Work, clock: Clock) -> None:
    from cpsched.bounds.envelopes.search import EnvelopeSearch

    with contextlib.suppress(ValueError):  # no grid fits
        EnvelopeSearch(work.incumbent).run(clock)


ENVELOPES = Method(
    "column generation on envelopes",
    Role.LAGRANGIAN,
    _run,
    BOUNDED_SUMS,
    share=lambda w: float(w.incumbent.bound < _CLOSE_ENOUGH * w.incumbent.value < math.inf),
    kernels=lambda _: ("bounds.envelopes.kernels",),
    values=Values.CONVOLVED,
)
