"""Scoring agents: `comparison` takes them as users have them, `evaluation` scores them, and the rest reports.

`sweeps/` spreads the work over grids and workers, `benchmark/` runs the frozen tasks, and `paper/` redraws the paper.
May import everything but `cli`.
"""
