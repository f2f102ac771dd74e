"""Several runs together: comparisons, hindsight, and parallel studies."""
