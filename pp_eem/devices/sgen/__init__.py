"""Static generators: the plants."""
