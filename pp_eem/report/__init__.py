"""Pictures, sentences and files that present results."""
