"""Plants that feed in on one phase, or unevenly. Only a run with `unbalanced` sets them."""
