"""Fields that pass through data."""
