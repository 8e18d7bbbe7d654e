"""The paper's experiments: several studies each, run into one folder and then drawn."""
