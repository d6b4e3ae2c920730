"""What the commands `fit`, `decide` and `update` share."""
