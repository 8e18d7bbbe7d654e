"""One function for each kind of figure. None uses pyplot or changes Matplotlib's settings.

Begin with `style` and `canvas`, which they all share, and then `averages`.
"""
