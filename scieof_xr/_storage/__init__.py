"""The model file: its schema, its migrations, and safe writing."""
