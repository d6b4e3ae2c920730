"""What a log shows about how its arms were given. It works on columns, and knows no policy."""
