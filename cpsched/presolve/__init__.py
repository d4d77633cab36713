"""Relax and repair: a problem without its slight rules, and the way back for plans and bounds."""
