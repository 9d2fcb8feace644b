"""The constraints as the solvers see them, one folder or file for each rule. `contract` states what a rule provides."""
