"""What can be said without hardware: rules, design formulas and plots."""
