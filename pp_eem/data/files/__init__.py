"""Read profiles and prices from files as people download and save them. `pipeline.py` shows the steps."""
