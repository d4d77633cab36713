"""Faults that releases had, put back to show that the soak finds them."""

from unittest import mock

from cpsched.cpsat.structure import Structure
from cpsched.instance.horizon import horizon


def zero_length():
    """Operations of length 0 go into the no-overlap constraints."""

    def add_machine(self, options):
        self.model.add_no_overlap([self._interval(option) for option in options])

    return mock.patch.object(Structure, "_add_machine", add_machine)


def short_horizon():
    """The horizon counts calendars as open after the cut, beside earliest times that do not."""
    return mock.patch("cpsched.cpsat.engine.relaxed_horizon", horizon)


FAULTS = {"zero-length": zero_length, "horizon": short_horizon}
