"""The frozen benchmark: its test draws, who takes part, their scores, the tables and the plot. `run` ties them together.

May import `sweeps`, the rest of `experiments` but `paper`, and what lies below it.
"""
