"""What decides a status: residuals and certificates."""
