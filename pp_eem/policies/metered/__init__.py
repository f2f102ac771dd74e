"""Control on the operator's copy of the net, corrected by the meters. Start in `policy.py`."""
