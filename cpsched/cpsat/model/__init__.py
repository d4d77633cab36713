"""The one CP-SAT model of a shop: optional intervals, with a module for each kind of rule."""
