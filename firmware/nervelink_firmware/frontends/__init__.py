"""A folder for each family of chips: its description, and the driver that owns its pins."""
