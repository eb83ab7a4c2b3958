"""Device trees, and what the kernel makes of their nodes."""
