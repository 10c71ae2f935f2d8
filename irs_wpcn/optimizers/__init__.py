"""Model-based methods: the paper's (CVXPY), the compiled one (Numba) and the baselines. Each loads on first use.

May import `support` and `system`.
"""
