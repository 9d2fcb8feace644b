"""What the scripts that rerun the paper's experiments share."""
