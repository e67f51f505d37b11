"""What a portfolio's weights imply, and how that is shown."""
