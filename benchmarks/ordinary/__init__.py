"""Random jobs such as users bring, each checked against developed flow."""
