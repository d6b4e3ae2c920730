"""From estimates to an answer: the best arm, whether to personalise, and who gets what."""
