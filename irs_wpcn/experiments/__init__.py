"""Scoring agents: evaluation, its statistics, tables and plots.

`sweeps/` spreads the work over grids and workers, and `paper/` redraws the paper. May import everything but `cli`.
"""
