"""From a frame to checked arrays. Every class and method reads its input here."""
