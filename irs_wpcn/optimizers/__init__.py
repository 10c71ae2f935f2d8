"""Model-based methods: the paper's (CVXPY), `fast` (Numba), `gradient` (torch) and the baselines.

May import `support` and `system`.
"""
