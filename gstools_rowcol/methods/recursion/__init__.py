"""The Ornstein-Uhlenbeck recursion."""
