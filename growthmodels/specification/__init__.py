"""A model before it is fitted: its options, its design and its rows."""
