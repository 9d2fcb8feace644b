"""The mathematics of the objectives, one piece to a file. `contract` states what each provides."""
