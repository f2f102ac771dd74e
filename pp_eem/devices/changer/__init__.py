"""Tap changers and switched shunts: elements whose setting is a whole position."""
