"""Batteries: inverters that draw power too, with a price on the energy that they hold."""
