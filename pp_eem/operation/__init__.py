"""The life of a slot, without a net: plan it, and settle it against the true power flow. Both engines use this."""
