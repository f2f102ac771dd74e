"""A planner's sums on the grid without control: the room for a newcomer, and the upgrades that keep the limits."""
