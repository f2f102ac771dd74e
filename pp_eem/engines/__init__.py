"""Run a net through its profiles: in pandapower's loop, or over arrays."""
