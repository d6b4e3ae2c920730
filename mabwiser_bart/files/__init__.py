"""Files that outlast a crash: whole replacements, resumable runs, and the folder of public data."""
