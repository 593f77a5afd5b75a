"""A programme of works over several years, within budgets, crew days and closures."""
