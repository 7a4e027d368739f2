"""One run from end to end: asking the nodes a method's questions, and delivering the decision."""
