"""A campaign behind HTTP: workers that decide and record, and one learner that refits."""
