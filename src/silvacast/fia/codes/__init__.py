"""What FIADB's codes and columns mean."""
