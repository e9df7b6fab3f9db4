"""Monte Carlo studies over fading draws."""
