"""Faults that releases had, put back to show that the soak finds them."""

from unittest import mock

from cpsched.cpsat.model.operations import Operations
from cpsched.instance.horizon import horizon


def zero_length():
    """Operations of length 0 go into the no-overlap constraints."""

    def take_turns(self, members):
        new = self.model.new_optional_fixed_size_interval_var
        self.model.add_no_overlap(
            [
                new(self.starts[m.operation], 0, m.chosen, "") if m.interval is None else m.interval
                for m in members
            ]
        )

    return mock.patch.object(Operations, "take_turns", take_turns)


def short_horizon():
    """The horizon counts calendars as open after the cut, beside earliest times that do not."""
    return mock.patch("cpsched.cpsat.engine.relaxed_horizon", horizon)


FAULTS = {"zero-length": zero_length, "horizon": short_horizon}
