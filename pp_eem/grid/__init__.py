"""The feeder as arrays: reading it from a net, its AC sweep, and writing setpoints back."""
