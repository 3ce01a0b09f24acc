"""Results as tables, plots and notebook cells."""
