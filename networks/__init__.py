"""The tables of the built-in feeders, installed as `pp_eem.feeder_tables`."""
