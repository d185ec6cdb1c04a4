"""Climate index files, and the sample data."""
