"""Lagrangian duality, in plain NumPy: what the bound, the planner and the robust method share.

A multiplier, or price, on each device's energy makes every slot a problem of its own (`slots`). Given what the slots
deliver, the prices and the durations solve a convex problem (`interior_point`). `dual_decomposition` alternates the
two, and `refine` turns the result into an allocation.
"""
