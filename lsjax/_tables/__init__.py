"""Users' files into pandas, and results back out: one reader for every command."""
