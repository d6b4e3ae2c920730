"""What a fit reads: bins, split rules, linear terms, and the order of rows."""
