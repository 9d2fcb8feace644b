"""The mathematics of the objectives, one folder or file for each term. `contract` states what a term provides."""
