"""The machinery that every built-in environment runs on, singly or in a batch."""
