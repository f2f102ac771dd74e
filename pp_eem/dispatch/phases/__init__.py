"""The model by phase, for runs under `runpp_3ph`. Start in `model.py`."""
