"""A campaign: it decides, records what it decided, waits for the results, and says what it earned."""
