"""Users' contexts, checked and turned into the float matrix that everything below works on."""
