"""What all field classes share: reading a call, and processing and storing results."""
