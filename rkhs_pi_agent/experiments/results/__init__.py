"""The results page: what it publishes, the runs that it still lacks, and its text. Start at `published.toml`."""
