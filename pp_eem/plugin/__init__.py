"""The controller's dealings with a live net: watch it, write to it, and put its values back."""
