"""What a fit leaves: prediction from the stored draws, convergence, and checks on loading."""
