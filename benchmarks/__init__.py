"""Speed and accuracy, each against a peer or a known answer in the same run."""
