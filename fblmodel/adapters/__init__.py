"""One protocol for both kinds of problem, with an adapter for a Scenario and one for a Model."""
