"""Planning the next survey: how many samples it needs, and where they go."""
