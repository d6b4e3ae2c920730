"""The loop on users' files: fitting a model, deciding with it, and updating it with the results."""
