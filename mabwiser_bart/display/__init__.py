"""What users see: words, colours, progress, and the names that help lists."""
