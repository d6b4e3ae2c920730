"""From a log and policies to estimates: replay, cross-fitting, scores and intervals."""
