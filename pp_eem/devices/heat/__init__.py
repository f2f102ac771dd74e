"""The heat in two-winding transformers."""
