"""Newton methods that finish what ADMM began."""
