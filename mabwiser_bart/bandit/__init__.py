"""Thompson sampling on the BART model. It knows nothing of MABWiser."""
