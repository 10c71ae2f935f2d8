"""What the bound, the planner and the robust method share: a price on each device's energy, in plain NumPy.

At given prices every slot is a problem of its own (`slots`). Given what the slots deliver, finding the prices and the
durations is a convex problem (`market`). `ascent` alternates the two, and `refine` turns that into an allocation.
"""
