"""Whole runs: simulate, compare and judge them."""
