"""What each chip requires of the host, and the driver that obeys it."""
