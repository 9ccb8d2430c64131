"""A model's specification and the record of its fit: all that a feature may see."""
