"""Branch and bound over which assets are held, and which are traded."""
