"""The public classes: they join the layers below, and label the output."""
