"""What the controller sets. Each kind of device is a module."""
