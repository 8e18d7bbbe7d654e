"""One function for each kind of figure. None uses pyplot or changes Matplotlib's settings."""
