"""Algorithm 1 of Chen, Sun and Zhang (2022), on the full SDP."""
