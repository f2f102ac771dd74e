"""The net as arrays, and its AC power flow."""
