"""Results with their labels on: the model, and what is built on its modes."""
