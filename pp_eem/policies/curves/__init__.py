"""Plants that follow their own voltage, without a central controller. Start in `policy.py`."""
