"""Where nets, profiles and prices come from: users' files, SimBench, and synthetic and measured series."""
