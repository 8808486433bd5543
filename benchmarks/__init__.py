"""Speed and memory, each against a peer or a stated baseline in the same run."""
