"""From bytes to a sheet of text, or to a frame."""
