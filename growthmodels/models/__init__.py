"""The public classes. Each method documents a function of another package, and calls it."""
