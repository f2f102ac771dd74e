"""An interior-point solver for the exact slot problem: linear time on a tree, and a correction for each loop."""
