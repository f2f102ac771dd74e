"""Loads that may wait, such as cars and heat pumps. Start in `device.py`."""
