"""Random jobs with free surfaces, each checked by its balances and by thin-film theory."""
