"""Agents: the solvers as oracles, learned policies, their training and export."""
