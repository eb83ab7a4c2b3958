"""What the user has chosen, kept across boots and across restarts."""
