"""Floors under a job's cost when its end is a sum of independent times, of any law.

They are formulas, which the methods and the checker share.
"""
