"""The steps from a user's file to a `Table`: bytes, text, rows, header, cells."""
