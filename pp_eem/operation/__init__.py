"""The life of a slot, without a net: read, plan, observe, learn, judge and log. Both engines use this."""
