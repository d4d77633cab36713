"""The second opinion: the problem as a textbook would state it, with CP-SAT's own parameters.

It reads the problem as the checker does, and has none of the first model's pooled machines,
symmetry breaking, narrowed domains, hints or cuts.
"""

import cpsched.cpsat  # noqa: F401  (it loads OR-Tools, and explains a failure to)
