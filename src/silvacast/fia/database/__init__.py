"""FIADB's tables: fetching them, finding them on disk, and checking them against each other."""
