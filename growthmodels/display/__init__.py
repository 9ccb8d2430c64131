"""Shows tables and progress in a terminal or a notebook. It knows nothing of models."""
