"""From weights to orders for shares."""
