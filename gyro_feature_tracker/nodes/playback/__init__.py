"""Starting the nodes and playing a recording to them, for `play` and `demo`."""
