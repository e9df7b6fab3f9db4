"""These modules plan, run, store and plot Monte Carlo studies over fading draws."""
