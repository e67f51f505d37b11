"""The PSD blocks of (2.3): finding them, replacing them, and filling them in again."""
