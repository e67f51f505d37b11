"""What keeps old pickles and other libraries working."""
